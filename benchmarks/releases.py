"""An earlier commit of onehop, laid out so that `PYTHONPATH` can point at it."""

import io
import subprocess
import tarfile
from pathlib import Path

RELEASE = "f7af7a0"  # 0.1.0
_PACKAGES = ("actors", "algorithms", "coordinator", "kinds", "network", "protocols", "results")


def checked_out(commit: str, into: Path) -> Path:
    """Needs the project's git history."""
    folder = into / f"onehop-{commit}"
    if not (folder / "onehop").exists():
        archive = ["git", "archive", commit, "app", "world", *_PACKAGES]
        packed = subprocess.check_output(archive, cwd=Path(__file__).parent.parent)
        with tarfile.open(fileobj=io.BytesIO(packed)) as tar:
            tar.extractall(folder, filter="data")
        for package in ("world", *_PACKAGES):
            (folder / package).rename(folder / "app" / package)
        (folder / "app").rename(folder / "onehop")
    return folder.resolve()
