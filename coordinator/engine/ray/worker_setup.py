"""What a Ray worker needs from the driver's process, and how its notices get back there.

A worker that has something to say, such as that it is compiling, is in the middle of a long call.
So it leaves the notice in Ray's key-value store, which the driver reads while it waits. That store
is not a public part of Ray; if it fails, only the notices are lost.
"""

import contextlib
import logging
import os
import secrets
from dataclasses import dataclass, field

from onehop.coordinator.engine.watchdog import TIMEOUT_VARIABLE
from onehop.protocols.notices import LOGGER


@dataclass(frozen=True)
class WorkerSetup:
    """Made in the driver, and sent to each worker."""

    name: str = field(default_factory=lambda: f"onehop-{secrets.token_hex(6)}")
    node_timeout: str = field(default_factory=lambda: os.environ.get(TIMEOUT_VARIABLE, ""))

    def apply(self) -> None:
        """In a worker."""
        os.environ[TIMEOUT_VARIABLE] = self.node_timeout
        LOGGER.handlers = [_Outbox(self.name)]

    def collect(self) -> list[str]:
        """In the driver: the notices left since the last call."""
        found = []
        with contextlib.suppress(Exception):
            from ray.experimental.internal_kv import _internal_kv_del, _internal_kv_list

            for key in _internal_kv_list(self.name):
                found.append(key.decode().removeprefix(self.name))
                _internal_kv_del(key)
        return found


class _Outbox(logging.Handler):
    def __init__(self, prefix: str) -> None:
        super().__init__()
        self._prefix = prefix

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(Exception):
            from ray.experimental.internal_kv import _internal_kv_put

            _internal_kv_put(self._prefix + record.getMessage(), b"")
