"""The tables that one run reads, and what was noticed while reading them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError, suggest
from onehop.protocols.tables import Dates
from onehop.world.files.source import Column, Source


class Inputs:
    def __init__(self) -> None:
        self.dates: Dates | None = None
        self.files: dict[str, dict[str, Any]] = {}
        """By section: the rows read and left out, for summary.json."""
        self.warnings: list[str] = []

    def read(self, section: str, source: Source, columns: Sequence[Column]) -> pd.DataFrame:
        """The columns in metres, seconds and radians, with each row's `line` in the file.

        Rows with a time are sorted by it and then by the other columns, so that their order in the
        file does not matter. Ids are text, and states are 0 or 1.
        """
        assert source.file is not None
        ids = {column.name: str for column in columns if column.holds == "id"}
        frame = pd.read_csv(source.file, dtype=ids)
        for column in columns:
            if column.required and column.name not in frame:
                raise InputError(f"{source.file}: no column {column.name!r}")
        names = [column.name for column in columns if column.name in frame]
        frame = frame[names].assign(line=np.arange(len(frame)) + 2)
        self.files[section] = {"rows": len(frame), "left_out": {}}
        if "time" in frame:
            frame = frame.astype({"time": float}).sort_values(names, kind="stable")
        return frame.reset_index(drop=True)

    def read_by_sensor(
        self, section: str, source: Source, columns: Sequence[Column], layout: Layout
    ) -> pd.DataFrame:
        """As `read`, for a table with a `sensor` column; adds that sensor's address as `node`."""
        frame = self.read(section, source, columns)
        nodes = frame["sensor"].map(layout.ids)
        if nodes.isna().any():
            row = frame[nodes.isna()].iloc[0]
            raise InputError(
                f"{source.file}, line {row['line']}: sensor {row['sensor']!r} is not in the "
                f"sensors table; {suggest(row['sensor'], layout.names)}"
            )
        return frame.assign(node=nodes.astype(int))
