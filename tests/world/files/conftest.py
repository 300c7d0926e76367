from pathlib import Path

import msgspec
import numpy as np
import pytest

from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Column, Source


def optional(holds, *names):
    return [Column(name, holds, required=False, blanks=True) for name in names]


TIME, SENSOR = Column("time", "time"), Column("sensor", "id")
TABLES = {
    "crossings": ("readings", [TIME, SENSOR, Column("state", "state", required=False)]),
    "states": ("readings", [TIME, SENSOR, Column("state", "state")]),
    "bearings": (
        "readings",
        [TIME, SENSOR, Column("range", "length"), Column("bearing", "angle", blanks=True)],
    ),
    "sensors": (
        "sensors",
        [
            SENSOR,
            Column("x", "length"),
            Column("y", "length", required=False),
            Column("range", "length", required=False, blanks=True, positive=True),
        ],
    ),
    "signals": (
        "readings",
        [TIME, SENSOR, *optional("number", "rssi", "confidence"), *optional("length", "range")],
    ),
    "ranges": ("readings", [TIME, SENSOR, *optional("length", "range")]),
    "tags": ("readings", [TIME, SENSOR, Column("target", "id"), *optional("length", "range")]),
    "echoes": (
        "readings",
        [TIME, SENSOR, *optional("length", "range", "x", "y"), *optional("number", "confidence")],
    ),
    "poses": (
        "poses",
        [TIME, SENSOR, *optional("length", "x", "y"), *optional("angle", "heading")],
    ),
    "passings": ("truth", [TIME, Column("target", "id"), SENSOR]),
    "beams": ("readings", [TIME, SENSOR, *optional("direction", "direction")]),
    "mounts": (
        "sensors",
        [
            SENSOR,
            *optional("length", "z"),
            *optional("angle", "heading", "fov"),
            *optional("text", "neighbours"),
        ],
    ),
    "line": ("sensors", [SENSOR, Column("x", "length")]),
    "paths": (
        "truth",
        [TIME, Column("target", "id", False), Column("x", "length"), Column("y", "length")],
    ),
}


class Reader:
    """Saves text or bytes as a file, and reads it as one of a run's tables."""

    def __init__(self, folder):
        self.folder = folder
        self.inputs = Inputs()

    def frame(self, table, content, *, sensors=None, same_run=False, **options):
        section, columns = TABLES[table]
        path = self._path = content if isinstance(content, Path) else self.folder / f"{section}.dat"
        if path is not content:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        source = msgspec.convert({"file": str(path), "format": options}, Source)
        self.inputs = self.inputs if same_run else Inputs()
        if sensors is None:
            return self.inputs.read(section, source, columns)
        layout = Layout(sensors, np.arange(len(sensors), dtype=float), np.zeros(len(sensors)))
        return self.inputs.read_by_sensor(section, source, columns, layout)

    def __call__(self, *args, **options):
        frame = self.frame(*args, **options).drop(
            columns=["line", "node", "initial"], errors="ignore"
        )
        return list(frame.itertuples(index=False, name=None))

    def columns(self, table):
        return TABLES[table][1]

    def refusal(self, *args, **options):
        with pytest.raises(InputError) as caught:
            self.frame(*args, **options)
        assert str(caught.value).startswith(str(self._path.parent))
        return str(caught.value)

    @property
    def warnings(self):
        return "\n".join(self.inputs.warnings)

    @property
    def facts(self):
        return list(self.inputs.files.values())[-1]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    return Reader(tmp_path_factory.mktemp("tables"))


@pytest.fixture
def save(tmp_path):
    """Saves texts under their names, and returns the folder."""

    def save(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        return tmp_path

    return save
