"""Textbook trackers for recorded field logs. They run centrally, and share no code with onehop.

Each takes a log from `located`, the instants at which to report, and its settings. It yields rows
of `COLUMNS`, from the readings up to each instant. The filters assume a constant velocity, with
white acceleration of spectral density `q` (m²/s³). `sd` is a reading's noise.
"""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import least_squares as minimise
from scipy.optimize import linear_sum_assignment

COLUMNS = ["time", "track", "x", "y", "var_x", "cov_xy", "var_y"]
Rows = Iterator[tuple[Any, ...]]
_NO_COVARIANCE = (np.nan,) * 3
_TIE = 1e-6  # s
_RESTART = 20  # readings rejected in a row


def located(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The readings with their sensor's place, and with x and y where there is a bearing."""
    places = tables["sensors"].reindex(columns=["sensor", "x", "y", "z", "heading"]).fillna(0.0)
    log = tables["readings"].merge(places.rename(columns=lambda n: f"s{n}" if n in "xyz" else n))
    log = log.sort_values("time", kind="stable", ignore_index=True)
    for sensor, poses in tables["poses"].groupby("sensor") if "poses" in tables else ():
        own = log["sensor"] == sensor
        values = {"sx": poses["x"], "sy": poses["y"], "heading": np.unwrap(poses["heading"])}
        for name, column in values.items():
            log.loc[own, name] = np.interp(log["time"][own], poses["time"], column)
    if "bearing" in log:
        log["x"] = log["sx"] + log["range"] * np.cos(log["heading"] + log["bearing"])
        log["y"] = log["sy"] + log["range"] * np.sin(log["heading"] + log["bearing"])
    return log


def last_reading(log: pd.DataFrame, instants: np.ndarray, hold: float) -> Rows:
    """Each target stays where it was last seen."""
    for target, rows in log.groupby("target"):
        points = rows[["x", "y"]].to_numpy()
        for time, recent in _windows(rows, instants, hold):
            yield time, target, *points[recent][-1], *_NO_COVARIANCE


def detections(log: pd.DataFrame, instants: np.ndarray, hold: float) -> Rows:
    """No tracking: each reading is a track of its own."""
    points = log[["x", "y"]].to_numpy()
    for time, recent in _windows(log, instants, hold):
        for row in range(recent.start, recent.stop):
            yield time, row, *points[row], *_NO_COVARIANCE


def centroid(log: pd.DataFrame, instants: np.ndarray, window: float, power: float) -> Rows:
    """The mean of the receivers' places, weighted by a power of the milliwatts that each heard."""
    for target, rows in log.groupby("target"):
        places, weights = (
            rows[["sx", "sy"]].to_numpy(),
            10 ** (power * rows["rssi"].to_numpy() / 10),
        )
        for time, recent in _windows(rows, instants, window):
            yield time, target, *np.average(places[recent], 0, weights[recent]), *_NO_COVARIANCE


def least_squares(
    log: pd.DataFrame, instants: np.ndarray, window: float, height: float, loss: str
) -> Rows:
    """The point that best fits the latest ranges, if three anchors gave one."""
    for target, rows in log.groupby("target"):
        anchors, ranges = _anchors(rows, height), rows["range"].to_numpy()
        sensors, point = rows["sensor"].to_numpy(), None
        for time, recent in _windows(rows, instants, window):
            latest = [*dict(zip(sensors[recent], range(len(rows))[recent], strict=True)).values()]
            if len(latest) >= 3:
                point = _fix(anchors[latest], ranges[latest], point, loss)
                yield time, target, *point, *_NO_COVARIANCE


def range_ekf(
    log: pd.DataFrame,
    instants: np.ndarray,
    q: float,
    sd: float,
    height: float,
    gate: float,
    offset_sd: float = 0.0,
) -> Rows:
    """An extended Kalman filter that ignores a range more than `gate` deviations off.

    With `offset_sd`, its state also holds each anchor's steady offset. It starts, and after a run
    of rejections starts again, from least squares.
    """
    for target, rows in log.groupby("target"):
        anchors, ranges, times = _anchors(rows, height), rows["range"].array, rows["time"].array
        codes, names = pd.factorize(rows["sensor"])
        prior = np.diag([1.0, 1.0, 1.0, 1.0, *[offset_sd**2] * len(names)])
        latest: dict[int, int] = {}
        state, cov, now, rejected = np.zeros(len(prior)), prior, np.nan, _RESTART
        for time, new in _batches(rows, instants):
            for row in new:
                latest[codes[row]] = row
                if rejected >= _RESTART:
                    if len(fresh := [*latest.values()]) >= min(4, len(names)):
                        point = _fix(anchors[fresh], np.array(ranges[fresh]), None, "soft_l1")
                        state = np.concatenate([point, np.zeros(len(prior) - 2)])
                        cov, now, rejected = prior, times[row], 0
                    continue
                state, cov = _predicted(state, cov, times[row] - now, q)
                now, apart = times[row], np.append(state[:2], 0.0) - anchors[row]
                distance, slope = np.sqrt(apart @ apart), np.zeros(len(state))
                slope[:2], slope[4 + codes[row]] = apart[:2] / distance, 1.0
                surprise = ranges[row] - distance - state[4 + codes[row]]
                spread = cov @ slope
                variance = slope @ spread + sd**2
                rejected = rejected + 1 if surprise**2 > gate**2 * variance else 0
                if not rejected:
                    state = state + spread * surprise / variance
                    cov = cov - np.outer(spread, spread) / variance
            if time - now < 5.0:
                yield _row(time, target, *_predicted(state, cov, time - now, q))


def labelled_kalman(
    log: pd.DataFrame, instants: np.ndarray, q: float, sd: float, speed_sd: float, coast: float
) -> Rows:
    """A Kalman filter for each target, shown for `coast` seconds after each of its readings."""
    for target, rows in log.groupby("target"):
        points, times = rows[["x", "y"]].to_numpy(), rows["time"].to_numpy()
        state, cov, now = np.zeros(4), np.eye(4), -np.inf
        for time, new in _batches(rows, instants):
            for row in new:
                if times[row] - now > 3 * coast:
                    state, cov = _begun(points[row], sd, speed_sd)
                else:
                    state, cov = _updated(
                        *_predicted(state, cov, times[row] - now, q), points[row], sd
                    )
                now = times[row]
            if time - now <= coast + _TIE:
                yield _row(time, target, *_predicted(state, cov, time - now, q))


def assigning_kalman(
    log: pd.DataFrame,
    instants: np.ndarray,
    q: float,
    sd: float,
    speed_sd: float,
    coast: float,
    shown: float,
    confirm: int,
    gate: float = 4.0,
) -> Rows:
    """Kalman filters, with the likeliest assignment of each time's readings to the tracks.

    That is the nearest neighbour where readings come one at a time. A reading in no gate starts a
    track. A track is shown once it has `confirm` readings, and for `shown` seconds after each. It
    ends after `coast` seconds with none.
    """
    points, times = log[["x", "y"]].to_numpy(), log["time"].to_numpy()
    states, covs = np.zeros((0, 4)), np.zeros((0, 4, 4))
    names, hits, seen = np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    for time, new in _batches(log, instants):
        for scan in np.split(new, np.flatnonzero(np.diff(times[new])) + 1) if len(new) else ():
            now = times[scan[0]]
            alive = now - seen <= coast + _TIE
            states, covs, names, hits, seen = (v[alive] for v in (states, covs, names, hits, seen))
            ahead, spread = _predicted(states, covs, now - seen, q)
            tracks, taken = _assigned(ahead, spread, points[scan], sd, gate)
            states[tracks], covs[tracks] = _updated(
                ahead[tracks], spread[tracks], points[scan[taken]], sd
            )
            hits[tracks], seen[tracks] = hits[tracks] + 1, now
            for row in np.delete(scan, taken):
                state, cov = _begun(points[row], sd, speed_sd)
                states, covs = np.vstack([states, state]), np.concatenate([covs, cov[None]])
                names, hits, seen = np.append(names, row), np.append(hits, 1), np.append(seen, now)
        ahead, spread = _predicted(states, covs, time - seen, q)
        for track in np.flatnonzero((hits >= confirm) & (time - seen <= shown + _TIE)):
            yield _row(time, names[track], ahead[track], spread[track])


def stone_soup(
    log: pd.DataFrame, instants: np.ndarray, q: float, sd: float, coast: float, confirm: int
) -> Rows:
    """Stone Soup's usual tracker: Kalman filters and the global nearest neighbour."""
    from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
    from stonesoup.deleter.time import UpdateTimeDeleter
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.initiator.simple import MultiMeasurementInitiator
    from stonesoup.measures import Mahalanobis
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition import linear
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.tracker.simple import MultiTargetTracker
    from stonesoup.types.detection import Detection
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import KalmanUpdater

    model, epoch = LinearGaussian(4, (0, 2), sd**2 * np.eye(2)), datetime(2000, 1, 1)
    motion = linear.CombinedLinearGaussianTransitionModel([linear.ConstantVelocity(q)] * 2)
    predictor, updater = KalmanPredictor(motion), KalmanUpdater(model)
    associator = GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), 4))
    deleter = UpdateTimeDeleter(timedelta(seconds=coast))
    prior = GaussianState(np.zeros(4), np.diag([0.0, 1.0, 0.0, 1.0]))
    initiator = MultiMeasurementInitiator(prior, deleter, associator, updater, model, confirm)
    tracker = MultiTargetTracker(initiator, deleter, None, associator, updater)
    points, times, last = log[["x", "y"]].to_numpy(), log["time"].to_numpy(), epoch
    names: dict[str, int] = {}
    for time, new in _batches(log, instants):
        for scan in np.split(new, np.flatnonzero(np.diff(times[new])) + 1):
            last = epoch + timedelta(seconds=times[scan[0]] if len(scan) else time)
            tracker.update_tracker(last, {Detection(points[row], last, model) for row in scan})
        for track in tracker.tracks:
            state = predictor.predict(track.state, timestamp=epoch + timedelta(seconds=time))
            name = names.setdefault(track.id, len(names))
            yield _row(time, name, np.ravel(state.mean)[::2], np.asarray(state.covar)[::2, ::2])


def _batches(rows: pd.DataFrame, instants: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """Each instant, with the rows that have come since the last."""
    ends = rows["time"].to_numpy().searchsorted(instants + _TIE)
    return zip(instants.tolist(), np.split(np.arange(len(rows)), ends)[:-1], strict=True)


def _windows(
    rows: pd.DataFrame, instants: np.ndarray, span: float
) -> Iterator[tuple[float, slice]]:
    """Each instant that has rows in the `span` seconds up to it, with those rows."""
    lows, highs = (rows["time"].to_numpy().searchsorted(instants + _TIE - s) for s in (span, 0))
    for time, low, high in zip(instants.tolist(), lows.tolist(), highs.tolist(), strict=True):
        if high > low:
            yield time, slice(low, high)


def _anchors(rows: pd.DataFrame, height: float) -> np.ndarray:
    """With heights measured from the tag's."""
    return rows[["sx", "sy", "sz"]].to_numpy() - [0.0, 0.0, height]


def _fix(anchors: np.ndarray, ranges: np.ndarray, near: np.ndarray | None, loss: str) -> np.ndarray:
    """Starts from the best of `near` and a ring about the nearest anchor, as mirror images lurk."""

    def misfit(points: np.ndarray) -> np.ndarray:
        squares = ((points[..., None, :] - anchors[:, :2]) ** 2).sum(-1) + anchors[:, 2] ** 2
        return np.sqrt(squares) - ranges

    angles, nearest = np.linspace(0, 2 * np.pi, 72, endpoint=False), ranges.argmin()
    starts = anchors[nearest, :2] + ranges[nearest] * np.c_[np.cos(angles), np.sin(angles)]
    starts = starts if near is None else np.vstack([starts, near])
    best = starts[np.abs(misfit(starts)).sum(axis=1).argmin()]
    return minimise(misfit, best, loss=loss, f_scale=0.2, xtol=1e-5, ftol=1e-5).x


def _begun(point: np.ndarray, sd: float, speed_sd: float) -> tuple[np.ndarray, np.ndarray]:
    return np.append(point, [0.0, 0.0]), np.diag([sd**2, sd**2, speed_sd**2, speed_sd**2])


def _predicted(state: np.ndarray, cov: np.ndarray, wait: Any, q: float) -> tuple[Any, Any]:
    """One state or a stack of them. Each begins x, y, vx, vy, and any more of it is steady."""
    move, noise = np.zeros(cov.shape) + np.eye(state.shape[-1]), np.zeros(cov.shape)
    for place, speed in ((0, 2), (1, 3)):
        move[..., place, speed], noise[..., speed, speed] = wait, q * wait
        noise[..., place, speed] = noise[..., speed, place] = q * wait**2 / 2
        noise[..., place, place] = q * wait**3 / 3
    return (move @ state[..., None])[..., 0], move @ cov @ move.mT + noise


def _updated(state: np.ndarray, cov: np.ndarray, point: np.ndarray, sd: float) -> tuple[Any, Any]:
    gain = cov[..., :2] @ np.linalg.inv(cov[..., :2, :2] + sd**2 * np.eye(2))
    surprise = (point - state[..., :2])[..., None]
    return state + (gain @ surprise)[..., 0], cov - gain @ cov[..., :2, :]


def _assigned(
    states: np.ndarray, covs: np.ndarray, points: np.ndarray, sd: float, gate: float
) -> tuple[np.ndarray, np.ndarray]:
    """Tracks and their readings. The cost is twice the negative log-likelihood."""
    spread, apart = covs[:, :2, :2] + sd**2 * np.eye(2), points - states[:, None, :2]
    squared = np.einsum("tri,tij,trj->tr", apart, np.linalg.inv(spread), apart)
    inside = squared < gate**2
    cost = squared + np.log(np.linalg.det(spread))[:, None]
    worst = cost[inside].max(initial=0.0) + 1
    tracks, taken = linear_sum_assignment(np.where(inside, cost, worst))
    return tracks[inside[tracks, taken]], taken[inside[tracks, taken]]


def _row(time: float, track: Any, state: np.ndarray, cov: np.ndarray) -> tuple[Any, ...]:
    return time, track, state[0], state[1], cov[0, 0], cov[0, 1], cov[1, 1]
