"""The first part of a run's trace, for the report's sequence diagram."""

from typing import Any

import pandas as pd

from onehop.results.report.document import labels, packed
from onehop.results.report.nodes import Nodes
from onehop.results.report.run import Run

MAX_MESSAGES = 5_000
MAX_ARROWS = 60_000


def sequence(run: Run, nodes: Nodes) -> dict[str, Any] | None:
    """One arrow for each message and receiver. None if the run was not traced."""
    if not {"serial", "fate"} <= run.columns("trace") or not run.rows("fates"):
        return None
    trace, fates = run.head("trace", MAX_MESSAGES), run.head("fates", MAX_ARROWS)
    sent = trace[["sender", "serial"]].assign(message=range(len(trace)))
    arrows = fates.merge(sent, on=["sender", "serial"])
    fate, fate_names = pd.factorize(arrows["fate"])
    kind, kind_names = pd.factorize(trace["type"])
    whole = len(arrows) == run.rows("fates")
    return {
        "until": None if whole else run.when(min(trace["time"].max(), fates["time"].max())),
        "sent": packed(trace["time"], "<f8"),
        "sender": packed(nodes.index(trace["sender"]), "<i4"),
        "type": packed(kind, "<i4"),
        "types": labels(list(map(str, kind_names))),
        "contents": labels(trace["content"].tolist()),
        "message": packed(arrows["message"], "<i4"),
        "receiver": packed(nodes.index(arrows["receiver"]), "<i4"),
        "ended": packed(arrows["time"], "<f8"),
        "fate": packed(fate, "<i4"),
        "fates": fate_names.tolist(),
    }
