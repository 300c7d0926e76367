"""Compiled code is kept between runs wherever it can be, and works where it cannot."""

import importlib.util
import sys
import tempfile

import numba
import pytest

from onehop.algorithms import compiling

SOURCE = """
from onehop.algorithms.compiling import compiled

@compiled
def scaled(x):
    return FACTOR * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch, caplog):
    """Loads a module from a read-only install, as a new run would; says whether it compiled."""
    (tmp_path / "sums.py").write_text(SOURCE)
    (tmp_path / "__pycache__").write_text("a file, so that not even root can write a cache here")
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def load(factor=2):
        compiling._announce.cache_clear()
        caplog.clear()
        spec = importlib.util.spec_from_file_location("sums", tmp_path / "sums.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "sums", module)
        module.FACTOR = factor
        spec.loader.exec_module(module)
        assert module.scaled(21) == 21 * factor
        assert ("compiling" in caplog.text) == bool(module.scaled.stats.cache_misses)
        return "compiling" in caplog.text

    return load


def test_a_read_only_install_compiles_once_and_again_after_damage_or_change(load, tmp_path):
    assert [load(), load()] == [True, False]
    files = list((tmp_path / "cache" / "onehop").rglob("*.nb?"))
    assert len(files) == 2
    for file in files:
        file.write_bytes(file.read_bytes()[:40])
    assert [load(), load(), load(factor=3)] == [True, False, True]


def test_without_a_home_a_private_temporary_folder_serves_or_none(load, tmp_path, caplog):
    (tmp_path / "cache").write_text("not a folder")
    assert [load(), load()] == [True, False]
    [spare] = (tmp_path / "tmp").iterdir()
    spare.chmod(0o777)
    assert load()
    assert "NUMBA_CACHE_DIR" in caplog.text
