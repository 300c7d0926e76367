"""Names the columns that were passed over, if they look as though they should have counted."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

from onehop.protocols.errors import InputError
from onehop.world.files.grid import matching
from onehop.world.files.names import keys_for
from onehop.world.files.request import TableRequest, listed
from onehop.world.files.rows import TextRows
from onehop.world.files.wanted import WantedColumns

_KNOWN = (
    "x y z range inner_range bearing heading fov rssi confidence neighbours direction state target "
    "range_sd bearing_sd position_sd capacity latitude longitude end duration"
)
_TELLING = re.compile(
    r"range|dist|bearing|azim|elevation|heading|angle|rssi|speed|velocity|doppler|nlos|quality"
    r"|sigma|stdev|accuracy|offset|bias|^(v[xy]|tdoa|toa|tof|aoa|snr|floor|lane|class|tilt|pitch)$"
)
_NOTHING = r"^(-?0*\.?0*|nan)$"


def note(rows: TextRows, wanted: WantedColumns) -> None:
    """Adds to the request what one file left unused."""
    request, header = rows.request, rows.header
    used = {*header.found.values(), *header.wide, *rows.also_used}
    absent = [name for name in wanted.names if name not in rows and len(name) > 2]
    # A second name for a column that was found is no news.
    known = {key for n in _KNOWN.split() if n not in rows for keys in keys_for(n) for key in keys}
    kin = {re.sub(r"\d+", "0", header.headings[index].key) for index in header.wide}
    paths = "sensor" not in wanted.required and request.section in ("truth", "targets")
    for index, heading in enumerate(header.headings):
        if index in used or not heading.key or heading.text in request.unused:
            continue
        telling = heading.key in known - {"id", "name"} or _TELLING.search(heading.key)
        meaningful = (
            (
                telling
                and not paths
                and not request.facts.get("form", "").startswith(("SUMO", "MOT"))
            )
            or re.sub(r"\d+", "0", heading.key) in kin
            or get_close_matches(heading.key, absent, 1, 0.8)
        )
        request.unused[heading.text] = bool(meaningful) and _holds_something(rows, index)


def tell(request: TableRequest, read: Sequence[str]) -> None:
    if request.unused:
        request.facts["unused"] = list(request.unused)[:100]
    if names := [name for name, meaningful in request.unused.items() if meaningful]:
        these = (
            f"the column {listed(names)} is"
            if len(names) == 1
            else f"the columns {listed(names)} are"
        )
        advice = (
            f"this table is read for {', '.join(read)}. To read a column as one of those, set "
            f"{request.key('columns')}.NAME"
        )
        if request.facts.get("form", "").startswith(("a column for", "a row for each target")):
            advice = "a column is read if it is named after a sensor in the sensors table"
        request.warn(f"{these} not used; {advice}")


def _holds_something(rows: TextRows, index: int) -> bool:
    try:
        return bool((~matching(rows.column(index), _NOTHING) & rows.kept).any())
    except InputError:  # a Parquet column of lists, say
        return True
