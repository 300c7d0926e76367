"""Holds a field run's allocation against the integer optimum (13), or the relaxed one (15).

The problem is set up from the tracks that the network believed and from which sensors truly saw
each target, so a sensor that mistakes one echo for another pays for it.
"""

import dataclasses
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

import onehop
from benchmarks.harness import IDEAL
from benchmarks.integer_allocation import AllocationProblem, integer_optimum
from onehop.actors.field.node import FieldSensor
from onehop.actors.node import Context, Protocol
from onehop.algorithms.field.sensor import data_sheet, information_at
from onehop.algorithms.field.track import ENDED, expect
from onehop.execution.run import plan
from onehop.protocols.field import Scan
from onehop.protocols.tables import NUMBER, TEXT, TIME, Table
from onehop.results.scores import match
from onehop.scenario.loading import draft

FORECASTS = Table(
    "forecasts", time=TIME, track=TEXT, x=NUMBER, y=NUMBER, xx=NUMBER, xy=NUMBER, yy=NUMBER
)


class Witness(FieldSensor):
    """A sensor that also tells the observer where it expects each track."""

    def on_reading(self, ctx: Context, reading: Scan) -> None:
        model, (x, y) = self.rules.model, self.rules.origin
        for name, (then, last) in self.heard.items():
            if ctx.now - then < model.step and last.status != ENDED:
                there = expect(last, 0, model).place(0.0, model)
                ctx.report(FORECASTS, reading[0], name, there[0] + x, there[1] + y, *there[2:5])
        super().on_reading(ctx, reading)


class Judged(NamedTuple):
    result: onehop.Result
    ratios: list[float]  # objective over optimum, at each step that was solved
    agreed: list[float]  # the share of its yes-or-no choices that the integer optimum makes too
    uncovered_steps: int  # in which fewer targets were measured than could have been
    overloaded_steps: int
    steps: int


def judge(
    settings: Mapping[str, Any], seed: int, solve_every: int = 1, integer: bool = False
) -> Judged:
    result = onehop.run(
        "field",
        set={**IDEAL, **settings},
        seed=seed,
        protocol=_witnessed,
        engine="inline",
        report=False,
    )
    sheets = result.sensors.set_index("sensor")
    echoes = _labelled_echoes(settings, seed).merge(result.allocation, how="left")
    echoes["taken"] = echoes["track"].notna()
    forecasts = result.forecasts.drop_duplicates(["time", "track"])
    ratios, agreed, uncovered, overloaded = [], [], 0, 0
    for number, (time, now) in enumerate(echoes.groupby("time")):
        load = now.groupby("sensor")["taken"].sum()
        overloaded += bool((load > sheets["capacity"][load.index]).any())
        uncovered += now[now["taken"]]["target"].nunique() < _coverable(now, sheets)
        expected = forecasts[forecasts["time"] == time]
        if len(expected) and number % solve_every == solve_every - 1:
            truth = result.truth[result.truth["time"] == time]
            pairs = match(truth[["x", "y"]].to_numpy(), expected[["x", "y"]].to_numpy(), 10.0)
            tracked = expected.iloc[pairs.tracks[pairs.chosen]].drop(columns="track")
            tracked["target"] = truth["target"].to_numpy()[pairs.targets[pairs.chosen]]
            pairs = now.merge(tracked)
            problem, taken = _problem(pairs, sheets), pairs["taken"].to_numpy(float)
            achieved = float(problem.gains(taken).sum())
            if integer:
                optimum = integer_optimum(problem, taken)
                ratios.append(achieved / optimum.bound)
                agreed.append(float(np.mean(taken == optimum.taken)))
            else:
                ratios.append(achieved / _relaxed_optimum(problem))
    return Judged(result, ratios, agreed, uncovered, overloaded, echoes["time"].nunique())


def _witnessed(protocol: Protocol) -> Protocol:
    assert isinstance(protocol.node, partial)
    node = partial(Witness, **protocol.node.keywords)
    return dataclasses.replace(protocol, node=node, tables=(FORECASTS,))


def _labelled_echoes(settings: Mapping[str, Any], seed: int) -> pd.DataFrame:
    """The same world again, with the target of each echo."""
    labelled = {**IDEAL, **settings, "seed": seed, "tracker.association": "known"}
    setup = plan(draft("field").with_settings(labelled)).setup
    rows = [
        (moment.time, setup.layout.names[node], number, reading.label)
        for moment in setup.world()
        for node, scan in moment.readings
        for number, reading in enumerate(scan.glimpses)
    ]
    return pd.DataFrame(rows, columns=["time", "sensor", "reading", "target"])


def _coverable(echoes: pd.DataFrame, sheets: pd.DataFrame) -> int:
    """The most targets that can have a sensor at once."""
    targets, (sensors, names) = echoes["target"].factorize()[0], echoes["sensor"].factorize()
    sees = np.zeros((targets.max() + 1, len(names)))
    sees[targets, sensors] = 1
    slots = np.repeat(sees, sheets["capacity"][names].to_numpy(int), axis=1)
    return int((maximum_bipartite_matching(csr_array(slots), "column") >= 0).sum())


def _problem(pairs: pd.DataFrame, sheets: pd.DataFrame) -> AllocationProblem:
    phi = np.array([_whitened(pair, sheets.loc[pair.sensor]) for pair in pairs.itertuples()])
    of_target, of_sensor = (pd.get_dummies(pairs[by], dtype=float) for by in ("target", "sensor"))
    capacity = sheets["capacity"][of_sensor.columns].to_numpy()
    return AllocationProblem(
        phi, of_target.to_numpy().T, of_sensor.to_numpy().T, capacity, _coverable(pairs, sheets)
    )


def _relaxed_optimum(problem: AllocationProblem) -> float:
    phi, of_target, of_sensor, capacity, coverable = problem
    shares, most = cp.Variable(len(phi), bounds=[0, 1]), problem.matrices(np.ones(len(phi)))
    # Each target's matrix is taken relative to its greatest, which keeps the solver accurate.
    scale = np.linalg.inv(np.linalg.cholesky(most))
    fixed = scale @ scale.transpose(0, 2, 1)
    varying = np.einsum("te,tik,ekl,tjl->tije", of_target, scale, phi, scale)
    a, b, c = (fixed[:, i, j] + varying[:, i, j] @ shares for i, j in ((0, 0), (0, 1), (1, 1)))
    root = cp.Variable(len(of_target))
    constraints = [
        cp.SOC(a + c, cp.vstack([2 * root, 2 * b, a - c]), axis=0),  # root² <= a c - b²
        of_sensor @ shares <= capacity,
        # Constraint 15b, or as much of it as can be met.
        cp.sum(cp.minimum(of_target @ shares, 1)) >= coverable - 1e-6,
    ]
    with warnings.catch_warnings():
        # Short of its usual 1e-8, the solver still reaches 5e-5, and warns.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        warnings.filterwarnings(
            "ignore", "geo_mean is being approximated"
        )  # exact at equal weights
        mean_root = cp.Problem(cp.Maximize(cp.geo_mean(root)), constraints).solve(cp.CLARABEL)
    loss = 2 * len(of_target) * np.log(mean_root)
    return float(np.log(np.linalg.det(most)).sum() + loss)


def _whitened(echo: Any, sheet: pd.Series) -> np.ndarray:
    a, b, c = information_at(data_sheet(0, sheet["x"], sheet["y"], dict(sheet)), echo.x, echo.y)
    root = np.linalg.cholesky([[echo.xx, echo.xy], [echo.xy, echo.yy]])
    return root.T @ np.array([[a, b], [b, c]]) @ root
