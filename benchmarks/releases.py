"""An earlier commit of onehop, laid out so that `PYTHONPATH` can point at it."""

import io
import subprocess
import tarfile
import tomllib
from pathlib import Path

RELEASE = "f7af7a0"  # 0.1.0


def checked_out(commit: str, into: Path) -> Path:
    """Needs the project's git history."""
    folder = into / f"onehop-{commit}"
    if not (folder / "onehop").exists():
        packed = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[1])
        source = folder / "source"
        with tarfile.open(fileobj=io.BytesIO(packed)) as tar:
            tar.extractall(source, filter="data")
        project = tomllib.loads((source / "pyproject.toml").read_text())
        for package, place in sorted(project["tool"]["setuptools"]["package-dir"].items()):
            (source / place).rename(folder.joinpath(*package.split(".")))
    return folder.resolve()
