"""Who sent what in a short run, as lines that a test can spell out."""

import pandas as pd
from support import quick


def transcript(scenario, settings=None, start=0.0, end=float("inf"), **options):
    """One line for each message sent from `start` to `end`. `*` is everyone in range."""
    result = quick(scenario, settings, trace=True, **options)
    trace = pd.read_csv(result.folder / "trace.csv", dtype={"sender": str, "receiver": str})
    sent = trace[trace.time.between(start, end)].fillna({"receiver": "*"})
    return [f"{row.sender} -> {row.receiver}: {row.type}" for row in sent.itertuples()]
