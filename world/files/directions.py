"""Which way a target crossed: 1 toward higher x, -1 toward lower x, NaN if the row does not say."""

import re

import numpy as np

from onehop.world.files.grid import distinct
from onehop.world.files.quantities import BLANK
from onehop.world.files.request import TableRequest, listed
from onehop.world.files.rows import TextRows
from onehop.world.files.states import plain_word

# Not in, out, left or north: nothing says how those lie along x.
_USUAL = {
    "forward": (1.0, "1 +1 +1.0 + +x forward forwards fwd positive increasing"),
    "backward": (-1.0, "-1 -1.0 \u22121 - -x backward backwards back reverse negative decreasing"),
}


def direction_meanings(request: TableRequest) -> dict[str, float]:
    given = {name: request.option(name) or () for name in _USUAL}
    meanings = {
        plain_word(word): sign
        for name, (sign, usual) in _USUAL.items()
        for word in (() if given[name] else usual.split())
    }
    return meanings | {plain_word(word): _USUAL[name][0] for name in given for word in given[name]}


def read_directions(rows: TextRows) -> np.ndarray | None:
    """None, with a warning, for a column in words of unknown meaning."""
    request = rows.request
    given = {name: request.option(name) or () for name in _USUAL}
    meanings = direction_meanings(request)
    words, codes = distinct(rows.cells("direction"))
    signs = np.array([meanings.get(plain_word(word), np.nan) for word in words])
    silent = f"{BLANK}|^(unknown|\\?)$" + r"|^0(\.0)?$" * bool((signs < 0).any())
    odd = [w for w, s in zip(words, signs, strict=True) if np.isnan(s) and not re.match(silent, w)]
    if odd and not all(given.values()):
        request.warn(
            f"the directions are not used, as it is not known what {listed(odd, 4)} means; set "
            f"{request.key('forward')} to the values for travel toward higher x, and "
            f"{request.key('backward')} to those for the other way"
        )
        del rows.header.found["direction"]
        return None
    return signs[codes]
