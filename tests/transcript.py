"""Who sent what in a short run, as lines that a test can spell out."""

import re

import pandas as pd
from support import quick


def transcript(scenario, settings=None, start=0.0, end=float("inf"), **options):
    """One line for each message sent from `start` to `end`. `*` is everyone in range."""
    result = quick(scenario, settings, trace=True, **options)
    trace = pd.read_csv(result.folder / "trace.csv", dtype={"sender": str, "receiver": str})
    sent = trace[trace.time.between(start, end)].fillna({"receiver": "*"})
    return [
        f"{row.sender} -> {row.receiver}: {message_class(row.content)}" for row in sent.itertuples()
    ]


def message_class(content):
    """Of the innermost message. Its `type` in the trace may be an older, shorter name."""
    return re.findall(r"(?:^|body=)(\w+)\(", content)[-1]
