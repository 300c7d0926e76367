"""A finished run, as the Python API returns it."""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from onehop.protocols.errors import InputError
from onehop.results.answer import accuracy_line
from onehop.results.stored import read_stored

FORMAT = 1


class Result:
    """A result folder. Each of its tables is a data frame: `result.tracks`, `result.nodes`, ..."""

    def __init__(self, folder: str | os.PathLike[str], keep_alive: object = None) -> None:
        self.folder = Path(folder).absolute()
        self._keep_alive = keep_alive  # a temporary folder lasts as long as its result
        try:
            self.summary: dict[str, Any] = json.loads((self.folder / "summary.json").read_bytes())
            version = self.summary["format"]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{folder}: is not a result folder; it needs summary.json") from None
        if version != FORMAT:
            raise InputError(f"{folder}: has format {version}, which needs a newer onehop")

    @property
    def accuracy(self) -> dict[str, Any]:
        return self.summary["accuracy"]

    @property
    def radio(self) -> dict[str, Any]:
        return self.summary["radio"]

    @cached_property
    def tables(self) -> list[str]:
        names = (name for name in self.summary["files"] if name.endswith(".csv"))
        return [name.removesuffix(".csv") for name in names if "/" not in name]

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name == "summary":
            raise AttributeError(name)
        if name not in self.tables:
            raise AttributeError(f"this result has no {name!r}; its tables are {self.tables}")
        frame = self.__dict__[name] = read_stored(self.folder / f"{name}.csv")
        return frame

    def __repr__(self) -> str:
        return f"<Result {self.folder}: {accuracy_line(self.summary)}>"
