"""Tables about the radio: measured links, and traffic to replay."""

import numpy as np
import pandas as pd

from onehop.network.description import Measured
from onehop.protocols.deployment import BASE, BASE_NAME, Layout, Site
from onehop.protocols.errors import InputError, suggest
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Column, Source

LINKS = "radio.links"
MAX_MESSAGE_BYTES = 1_000_000


def read_links(inputs: Inputs, source: Source, layout: Layout, base: Site | None) -> Measured:
    """A `sender,receiver,delivery` table. A pair that it does not list has no link."""
    columns = [Column("sender", "id"), Column("receiver", "id"), Column("delivery", "number")]
    frame = inputs.read(LINKS, source, columns)
    if frame.empty:
        raise InputError(f"{source.file}: has no rows")
    for line, delivery in frame.loc[~frame["delivery"].between(0, 1), ["line", "delivery"]].values:
        raise InputError(
            f"{inputs.place(LINKS, line)}: delivery must be a share from 0 to 1, not {delivery:g}"
        )
    for line in frame.loc[frame.duplicated(["sender", "receiver"]), "line"]:
        raise InputError(f"{inputs.place(LINKS, line)}: this link is listed twice")
    names = {BASE_NAME: BASE, **layout.ids}
    ends = [_addresses(inputs, LINKS, frame, end, names) for end in ("sender", "receiver")]
    links: Measured = {}
    for sender, receiver, delivery in sorted(zip(*ends, frame["delivery"].tolist(), strict=True)):
        if delivery and sender != receiver and (base or BASE not in (sender, receiver)):
            links.setdefault(sender, {})[receiver] = delivery
    if base and BASE not in ends[0] + ends[1]:
        _copy_links(links, int(np.argmin(np.hypot(layout.x - base.x, layout.y - base.y))))
    linked = {receiver for row in links.values() for receiver in row} & links.keys()
    if alone := [name for name, node in layout.ids.items() if node not in linked]:
        inputs.warnings.append(
            f"{source.file}: {len(alone):,} of {len(layout):,} nodes, such as {alone[0]!r}, have "
            "no link in one direction or both. Each direction needs a row of its own"
        )
    return links


def _copy_links(links: Measured, twin: int) -> None:
    """Gives the coordinator the links of the sensor beside it, and a perfect one to that."""
    for row in links.values():
        if twin in row:
            row[BASE] = row[twin]
    links[BASE] = {**links.get(twin, {}), twin: 1.0}
    links.setdefault(twin, {})[BASE] = 1.0


def read_traffic(
    inputs: Inputs, source: Source, layout: Layout
) -> list[tuple[float, int, int | None, int]]:
    """A `time,sender,receiver,bytes` table, by time and then by line. None is a broadcast."""
    columns = [Column("time", "time"), Column("sender", "id")]
    columns += [Column("receiver", "id", required=False, blanks=True), Column("bytes", "number")]
    frame = inputs.read("traffic", source, columns).sort_values(["time", "line"], kind="stable")
    if frame.empty:
        raise InputError(f"{source.file}: has no rows")
    sizes = frame["bytes"]
    for line in frame.loc[~sizes.between(0, MAX_MESSAGE_BYTES) | (sizes % 1 != 0), "line"]:
        raise InputError(
            f"{inputs.place('traffic', line)}: bytes must be a whole number from 0 to "
            f"{MAX_MESSAGE_BYTES:,}"
        )
    frame["receiver"] = frame["receiver"].fillna("") if "receiver" in frame else ""
    for line in frame.loc[frame["sender"] == frame["receiver"], "line"]:
        raise InputError(f"{inputs.place('traffic', line)}: a node cannot send to itself")
    senders = _addresses(inputs, "traffic", frame, "sender", layout.ids)
    receivers = _addresses(inputs, "traffic", frame, "receiver", {**layout.ids, "": None})
    return list(zip(frame["time"].tolist(), senders, receivers, map(int, sizes), strict=True))


def _addresses(inputs: Inputs, section: str, frame: pd.DataFrame, column: str, names: dict) -> list:
    for line, name in frame.loc[~frame[column].isin(list(names)), ["line", column]].values:
        raise InputError(
            f"{inputs.place(section, line)}: there is no node {name!r}; "
            f"{suggest(name, filter(None, names))}"
        )
    return [names[name] for name in frame[column]]
