"""Tunes the process's memory for a large patch of nodes. No result depends on any of it."""

import contextlib
import ctypes
import gc
import sys
from pathlib import Path

HUGE_PAGE = 2 << 20
FEWEST_NODES = 2_000  # on a host, for huge pages to be worth the copying
_GROWTH = 8 * HUGE_PAGE  # between two passes
_MADV_COLLAPSE = 25  # Linux 6.1 and later


def collect_garbage_seldom(nodes: int) -> None:
    """Nodes make many tuples and few cycles. By default, collection takes a tenth of a run."""
    gc.set_threshold(min(max(100_000, 200 * nodes), 5_000_000), 50, 100)


class HugePages:
    """Asks Linux to move the heap onto pages of 2 MB, as it grows.

    Each step visits thousands of nodes, whose objects are scattered over far more ordinary pages
    than the processor can remember the addresses of.
    """

    _resident = 0  # at the last pass; the hosts of one process share its heap

    @classmethod
    def catch_up(cls) -> None:
        if sys.platform != "linux":
            return
        with contextlib.suppress(OSError, AttributeError):
            resident = int(Path("/proc/self/statm").read_text().split()[1]) * 4096
            if resident < cls._resident + _GROWTH:
                return
            advise = ctypes.CDLL(None).madvise
            advise.argtypes = (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)
            for line in Path("/proc/self/maps").read_text().splitlines():
                span, access, _, _, _, *name = line.split()
                if access == "rw-p" and name in ([], ["[heap]"]):
                    start, end = (int(edge, 16) for edge in span.split("-"))
                    for page in range(start + -start % HUGE_PAGE, end - HUGE_PAGE + 1, HUGE_PAGE):
                        advise(page, HUGE_PAGE, _MADV_COLLAPSE)  # fails where nothing is in use
            cls._resident = int(Path("/proc/self/statm").read_text().split()[1]) * 4096
