"""The chance that each reading of a scan is each track's, given that none is shared.

Row t of `odds` says how much likelier it is that track t made reading j than that the track was
missed and the reading is a stray. A joint hypothesis gives each track one reading at most, and its
weight is the product of those odds; a marginal is the share of the total weight in which t has j.

Tracks that compete form clusters. A small cluster is summed exactly. A large one uses belief
propagation, which takes linear time: Williams and Lau, "Approximate Evaluation of Marginal
Association Probabilities with Belief Propagation".
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

_MOST_EXACT = 7  # readings in a cluster
_ROUNDS = 8
_NEGLIGIBLE = 1e-4

OddsRow = dict[int, float]


def marginals(odds: Sequence[OddsRow]) -> list[OddsRow]:
    rows = _thinned(odds)
    result: list[OddsRow] = [{} for _ in rows]
    for tracks, readings in _clusters(rows):
        solve = _exact if len(readings) <= _MOST_EXACT or len(tracks) == 1 else _propagated
        for track, row in zip(tracks, solve([rows[track] for track in tracks]), strict=True):
            result[track] = row
    return result


def _thinned(odds: Sequence[OddsRow]) -> list[OddsRow]:
    """Splits clusters, by dropping each pair whose track and reading both have far better ones."""
    best: defaultdict[int, float] = defaultdict(lambda: 1.0)
    for row in odds:
        for reading, value in row.items():
            best[reading] = max(best[reading], value)
    rows = []
    for row in odds:
        own = max([1.0, *row.values()])
        rows.append({j: v for j, v in row.items() if v > _NEGLIGIBLE * min(own, best[j])})
    return rows


def _clusters(rows: Sequence[OddsRow]) -> Iterator[tuple[list[int], dict[int, None]]]:
    rivals = defaultdict(list)
    for track, row in enumerate(rows):
        for reading in row:
            rivals[reading].append(track)
    done = [not row for row in rows]
    for first in range(len(rows)):
        if not done[first]:
            done[first], tracks = True, [first]
            readings: dict[int, None] = {}
            for track in tracks:  # it grows as rivals are found
                for reading in rows[track]:
                    if reading not in readings:
                        readings[reading] = None
                        for rival in rivals[reading]:
                            if not done[rival]:
                                done[rival] = True
                                tracks.append(rival)
            yield tracks, readings


def _exact(rows: Sequence[OddsRow]) -> list[OddsRow]:
    """Forward and backward sums over the sets of readings that earlier tracks have taken."""
    bits = {j: 1 << n for n, j in enumerate(dict.fromkeys(j for row in rows for j in row))}
    before: list[dict[int, float]] = [{0: 1.0}]
    for row in rows:
        sums = dict(before[-1])
        for taken, weight in before[-1].items():
            for j, odds in row.items():
                if not taken & bits[j]:
                    sums[taken | bits[j]] = sums.get(taken | bits[j], 0.0) + weight * odds
        before.append(sums)
    total, after = sum(before[-1].values()), dict.fromkeys(before[-1], 1.0)
    result = []
    for row, sums in zip(reversed(rows), reversed(before[:-1]), strict=True):
        chances, earlier = dict.fromkeys(row, 0.0), {}
        for taken, weight in sums.items():
            rest = after[taken]
            for j, odds in row.items():
                if not taken & bits[j]:
                    part = odds * after[taken | bits[j]]
                    chances[j] += weight * part / total
                    rest += part
            earlier[taken] = rest
        after = earlier
        result.append(chances)
    return result[::-1]


def _propagated(rows: Sequence[OddsRow]) -> list[OddsRow]:
    """Passes two messages between each track t and reading j, for a few rounds.

    to j:   m = odds / (1 + the sum, over t's other readings, of odds * free)
    to t:   free = 1 / (1 + the sum of the other tracks' m for j)
    """
    free = [dict.fromkeys(row, 1.0) for row in rows]  # what the other tracks leave of each reading
    for _ in range(_ROUNDS):
        messages = []
        totals: defaultdict[int, float] = defaultdict(float)
        for row, left in zip(rows, free, strict=True):
            whole = 1 + sum([odds * left[j] for j, odds in row.items()])
            messages.append({j: odds / max(whole - odds * left[j], 1.0) for j, odds in row.items()})
            for j, message in messages[-1].items():
                totals[j] += message
        free = [
            {j: 1 / max(1 + totals[j] - own, 1.0) for j, own in row.items()} for row in messages
        ]
    result = []
    for row, left in zip(rows, free, strict=True):
        whole = 1 + sum([odds * left[j] for j, odds in row.items()])
        result.append({j: odds * left[j] / whole for j, odds in row.items()})
    return result
