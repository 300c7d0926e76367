"""What `rostopic echo -p` writes: `%time`, then a column for each field of the message."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from onehop.world.files.names import Heading
from onehop.world.files.quantities import floats, read_numbers
from onehop.world.files.rows import Piece, TextRows
from onehop.world.files.source import Column
from onehop.world.files.wanted import WantedColumns

_LONGEST_LAG = 60e9  # ns from a message's stamp to its arrival
_QUATERNION = ("qx", "qy", "qz", "qw")


def choose_stamp(rows: TextRows, wanted: WantedColumns) -> None:
    """`%time` is when a message arrived. Its stamp is better, if it is set and on that clock."""
    stamps = [n for n, each in enumerate(rows.header.headings) if each.key == "rosstamp"]
    if stamps and "time" in rows and "time" not in wanted.given:
        both = (rows.column(stamps[0]), rows.cells("time"))
        stamped, arrived = (floats(pc.replace_substring_regex(c, r"[,\pZ]", "")) for c in both)
        with np.errstate(over="ignore", invalid="ignore"):
            timely = (stamped > 0) & (np.abs(stamped - arrived) < _LONGEST_LAG)
        if timely[rows.kept].all():
            rows.header.found["time"] = stamps[0]


def with_heading(rows: TextRows) -> Piece:
    """The rows, with an orientation that is given as a quaternion turned into a heading."""
    found = {name: n for name, n in rows.header.found.items() if name not in _QUATERNION}
    if "heading" in rows or "qz" not in rows or "qw" not in rows:
        return rows.piece(found)
    parts = [name for name in _QUATERNION if name in rows]
    read = {n: read_numbers(rows, Column(n, "number", blanks=True), parts).values for n in parts}
    x, y, z, w = (read.get(name, 0.0) for name in _QUATERNION)
    with np.errstate(over="ignore", invalid="ignore"):
        yaw = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)[rows.kept]
    piece = rows.piece(found)
    cells = pa.array(yaw, from_pandas=True).cast(pa.large_string()).fill_null("")
    piece.columns["heading"] = Heading("the quaternion", "heading", "rad"), cells
    return piece
