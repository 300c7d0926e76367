"""The written-out filter against a textbook Kalman filter on matrices."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from onehop.algorithms import kalman
from onehop.algorithms.field.fusion import correct, fuse
from onehop.algorithms.field.initiation import groups, locate
from onehop.algorithms.field.maintenance import advance
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.motion import CALM, Forecast, moved, new_bank, predicted
from onehop.algorithms.field.sensor import Observation, data_sheet, variances
from onehop.algorithms.field.track import SHOWN, restored

MODEL = FieldModel(
    1.0, 0.05, 2.25, 0.0, 16.0, 3, 1.0, False, manoeuvre_variance=0.5, manoeuvres=0.02
)
H = np.eye(2, 4)
PLACES = [(0, 0), (0, 1), (1, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 2), (2, 3), (3, 3)]
seeds = st.integers(0, 2**32)


def random_state(chance):
    root = chance.normal(size=(4, 4))
    mean, covariance = chance.normal(size=4), root @ root.T + 0.01 * np.eye(4)
    return kalman.KalmanState(*mean, *(covariance[place] for place in PLACES)), mean, covariance


def assert_state(state, mean, covariance):
    expected = [*mean, *(covariance[place] for place in PLACES)]
    np.testing.assert_allclose(state, expected, rtol=1e-7, atol=1e-8)


def textbook_predict(mean, covariance, dt, variance):
    a, c = np.eye(4) + dt * np.eye(4, k=2), dt * np.eye(4, 2, k=-2)
    return a @ mean, a @ covariance @ a.T + variance * c @ c.T


def textbook_update(mean, covariance, z, noise, h=H):
    gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + noise)
    return mean + gain @ (z - h @ mean), (np.eye(4) - gain @ h) @ covariance


def sighted(address, place, target, traits=None, measures="both"):
    sensor = data_sheet(address, *place, {"range": 25.0, **(traits or {"snr_db": 10.0})})
    dx, dy = np.subtract(target, place).tolist()
    distance = None if measures == "bearing" else math.hypot(dx, dy)
    return Observation(
        sensor, 0, distance, None if measures == "range" else math.atan2(dy, dx), 0.0
    )


@settings(max_examples=50, deadline=None)
@given(seeds, st.integers(1, 5), st.floats(0.05, 3))
def test_prediction_is_the_papers_model_step_by_step(seed, steps, dt):
    state, mean, covariance = random_state(np.random.default_rng(seed))
    for _ in range(steps):
        mean, covariance = textbook_predict(mean, covariance, dt, 0.05)
    model = MODEL._replace(step=dt)
    assert_state(moved(state, CALM, steps * dt, dt, model), mean, covariance)
    np.testing.assert_allclose(
        Forecast(state, steps * dt, 0.0, False, 0.0).place(0.0, model),
        [*mean[:2], *(covariance[place] for place in PLACES[:3])],
    )


@settings(max_examples=50, deadline=None)
@given(seeds)
def test_update_and_likelihood(seed):
    chance = np.random.default_rng(seed)
    state, mean, covariance = random_state(chance)
    z, noise = chance.normal(size=2), random_state(chance)[2][:2, :2]
    triple = (noise[0, 0], noise[0, 1], noise[1, 1])
    assert_state(kalman.update(state, *z, triple), *textbook_update(mean, covariance, z, noise))
    expected = multivariate_normal(mean[:2], covariance[:2, :2] + noise).logpdf(z)
    assert kalman.innovation(state, *z, triple)[1] == pytest.approx(expected)


@settings(max_examples=50, deadline=None)
@given(seeds, st.floats(0, math.pi))
def test_information_of_rank_one(seed, angle):
    state, mean, covariance = random_state(np.random.default_rng(seed))
    cos, sin = math.cos(angle), math.sin(angle)
    h = np.array([[cos, sin, 0, 0]])
    absorbed = kalman.absorb(state, (4 * cos * cos, 4 * cos * sin, 4 * sin * sin), 2 * cos, 2 * sin)
    assert_state(absorbed, *textbook_update(mean, covariance, h @ mean + 0.5, np.eye(1) / 4, h))


def test_a_very_sharp_measurement_leaves_the_covariance_positive():
    state = kalman.update(kalman.at_rest(0, 0, (1e8, 0, 1e8), 1.0), 5.0, 5.0, (1e-10, 0, 1e-10))
    assert state.xx == pytest.approx(1e-10) and state.x == pytest.approx(5.0)


@settings(max_examples=50, deadline=None)
@given(seeds, st.integers(1, 8))
def test_fusing_many_sensors_equals_one_update_after_another(seed, count):
    chance = np.random.default_rng(seed)
    state, mean, covariance = random_state(chance)
    mean, covariance = textbook_predict(mean, covariance, 1.0, 0.05)
    target, readings = mean[:2].copy(), []
    for address in range(count):
        sd, z = chance.uniform(0.3, 1), target + chance.uniform(-0.2, 0.2, 2)
        readings.append(
            sighted(address, target + 1e5 * chance.normal(size=2), z, {"position_sd": sd})
        )
        mean, covariance = textbook_update(mean, covariance, z, sd**2 * np.eye(2))
    fused = correct(moved(state, CALM, 1.0, 1.0, MODEL), readings, MODEL)
    assert fused.used == readings
    assert_state(fused.state, mean, covariance)


def test_noise_at_the_edge_is_as_documented():
    along, across = variances(data_sheet(0, 0, 0, {"range": 25.0, "snr_db": 10.0}), 25.0)
    assert math.sqrt(along) == pytest.approx(0.27, abs=0.005)
    assert math.degrees(math.sqrt(across) / 25) == pytest.approx(1.8, abs=0.05)


MOVING = kalman.KalmanState(0, 0, 3, 0, 0.01, 0, 0.01, 0, 0, 0, 0, 0.06, 0, 0.06)
RING = [(15 * math.cos(n), 14 * math.sin(n)) for n in range(5)]


def fused_after(wait, readings, turns=True):
    bank = predicted(new_bank(MOVING, MODEL), MOVING, wait, 1.0, MODEL)
    return fuse(bank, MOVING, wait, readings, MODEL, turns)


def test_a_reading_that_the_others_contradict_is_left_out():
    readings = [sighted(n, place, (3, 2.5 * (n == 2))) for n, place in enumerate(RING)]
    fused = fused_after(1.0, readings)
    assert [seen.sensor.address for seen in fused.used] == [0, 1, 3, 4]


def test_a_reversal_is_followed():
    readings = [sighted(n, place, (-3, 0)) for n, place in enumerate(RING)]
    state = kalman.merged(fused_after(1.0, readings).bank)
    assert (state.x, state.u) == pytest.approx((-3, -3), abs=0.05)
    assert fused_after(1.0, readings, turns=False).support < 0


def test_a_reading_taken_before_the_step_is_carried_forward():
    readings = [sighted(n, place, (1.5, 0))._replace(lag=0.5) for n, place in enumerate(RING)]
    track = restored(("t", 0, SHOWN, 0, 12, 85, (), MOVING, ()), 25.0, MODEL)
    assert len(advance(track, readings, MODEL, lambda x, y: 5)) == 5
    state = track.state
    assert (state.x, state.u) == pytest.approx((3, 3), abs=0.01)


@pytest.mark.parametrize("measures", ["both", "range", "bearing"])
def test_new_targets_are_told_apart_without_ghosts(measures):
    targets = [(-4.0, 1.0), (3.0, 5.0), (2.0, -6.0)]
    readings = [
        sighted(n, place, target, {"snr_db": 20.0}, measures)._replace(number=number)
        for n, place in enumerate(RING)
        for number, target in enumerate(targets)
    ]
    found = sorted(groups(readings, MODEL), key=lambda group: group[0].number)
    assert [[seen.number for seen in group] for group in found] == [[0] * 5, [1] * 5, [2] * 5]
    for group, target in zip(found, targets, strict=True):
        assert locate(group, MODEL)[0][0].state[:2] == pytest.approx(target, abs=0.01)


@settings(max_examples=30, deadline=None)
@given(seeds, st.integers(1, 3))
def test_a_mixture_keeps_its_mean_and_covariance(seed, count):
    chance = np.random.default_rng(seed)
    weights, parts = chance.uniform(0.1, 2, count), [random_state(chance) for _ in range(count)]
    states, means, covariances = zip(*parts, strict=True)
    mean = np.average(means, axis=0, weights=weights)
    moments = [c + np.outer(m - mean, m - mean) for m, c in zip(means, covariances, strict=True)]
    mixed = kalman.merged(list(zip(weights, states, strict=True)))
    assert_state(mixed, mean, np.average(moments, axis=0, weights=weights))


@pytest.mark.parametrize("seed", range(20))
def test_a_routine_step_ends_where_the_general_one_does(seed, monkeypatch):
    chance = np.random.default_rng(seed)
    target, lag = (
        np.array([3, 0]) + chance.normal(0, chance.choice([0.2, 3]), 2),
        chance.choice([0, 0.1]),
    )
    errors = chance.standard_t(2, (5, 2)) * 0.15
    readings = [
        sighted(n, place, target + errors[n])._replace(lag=lag) for n, place in enumerate(RING)
    ]

    def advanced():
        track = restored(("t", 0, SHOWN, 0, 12, 85, (), MOVING, ()), 25.0, MODEL)
        used = advance(track, readings, MODEL, lambda x, y: 5)
        return track.state, (used, track.members, track.status, track.evidence)

    state, rest = advanced()
    monkeypatch.setattr("onehop.algorithms.field.maintenance._is_routine", lambda *_: False)
    assert advanced() == (pytest.approx(state), rest)
