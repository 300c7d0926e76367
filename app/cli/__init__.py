"""The command line."""

from onehop.cli.commands import main

__all__ = ["main"]
