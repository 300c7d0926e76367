"""Which onehop this is. Two processes give the same results only if they agree on it."""

import functools
import hashlib
import importlib
import sys
from pathlib import Path

_PACKAGES = ("actors", "algorithms", "coordinator", "kinds", "network", "protocols", "world")


@functools.cache
def code_version() -> str:
    """A digest. The source counts too, since it can change without the version's number."""
    number = importlib.import_module("onehop").__version__
    digest = hashlib.sha256(f"{number} {sys.version_info[:2]}".encode())
    for name in _PACKAGES:
        root = Path(importlib.import_module(f"onehop.{name}").__path__[0])
        for path in sorted(root.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
