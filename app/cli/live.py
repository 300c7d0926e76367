"""The `live` command, and the playing of a run's readings. Standard output carries only data."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from onehop.cli.terminal import say
from onehop.protocols.errors import InputError, OnehopError
from onehop.protocols.notices import LOGGER

if TYPE_CHECKING:
    from onehop.streaming.session import LiveTracker

_OF_THE_SERVICE = ("web", "web_host", "metrics_port", "metrics_host", "discovery", "queue")


def follow_feed(options: dict[str, Any]) -> None:
    from onehop import api

    service = {name: options.pop(name) for name in _OF_THE_SERVICE}
    source, to = options.pop("source"), options.pop("to")
    with _telling():
        if source == "-" and sys.stdin.isatty():
            LOGGER.warning("reading standard input; type a reading on each line, or give --from")
        live = api.live(**options)
        live.serve(source, to, **service)
    _show_counts(live)


def check_playing(publish: str | None, web: int | None, speed: float) -> None:
    """Before the run, which may be long."""
    from onehop.coordinator.engine.live.mqtt import BrokerAddress

    if not 0 < speed < 1e9:
        raise InputError(f"--speed {speed}: must be above 0")
    if speed != 1 and publish is None and web is None:
        raise InputError("--speed needs --publish or --web")
    if publish not in (None, "-"):
        BrokerAddress.of(str(publish), "--publish", wildcards=False)


def play_result(
    folder: Path, kind: str, publish: str | None, web: int | None, speed: float
) -> None:
    from onehop import api
    from onehop.kinds.feed import find_live_kind
    from onehop.streaming.destinations import FeedDestination
    from onehop.streaming.playback import Playback
    from onehop.streaming.service import LiveOptions, LiveService

    find_live_kind(kind)
    playback = Playback(folder, speed, publish, queued=web is not None)
    with _telling():
        LOGGER.warning(f"playing the readings at {speed:g} times real time; Ctrl-C stops")
        if web is None:
            with contextlib.suppress(KeyboardInterrupt), _terminable():
                playback.play()
            return
        live = api.live(kind, settings_from=folder, lag=0.0)
        LiveService(live, playback, FeedDestination(), LiveOptions(web=web)).run()
    _show_counts(live)


def _terminable() -> contextlib.AbstractContextManager[None]:
    from onehop.coordinator.engine.signals import terminable

    return terminable()


def _show_counts(live: "LiveTracker") -> None:
    from onehop.results.answer import counted, learned_values

    summary = live.summary
    lines = [
        f"{summary['kind']}, {summary['method']}: {counted(live.readings, 'reading')} from "
        f"{counted(live.messages, 'message')} gave {counted(live.rows, 'row')}"
    ]
    parts = {
        "learned": [f"{name} {value}" for name, value in learned_values(summary, most=4)],
        "unused": [f"{count:,} {cause}" for cause, count in live.unused.most_common()],
        "results": [str(live.recorder.folder.path)] if live.recorder else [],
    }
    lines += [f"  {name:10}{', '.join(items)}" for name, items in parts.items() if items]
    for line in lines:
        say(line, error=True)


class _Telling(logging.Handler):
    """A service says a thing each time that it happens, where a run would say it once."""

    def emit(self, record: logging.LogRecord) -> None:
        say(f"{getattr(record, 'label', 'note')}: {record.getMessage()}", error=True)


@contextlib.contextmanager
def _telling() -> Iterator[None]:
    LOGGER.addHandler(handler := _Telling())
    try:
        yield
    except KeyboardInterrupt:
        raise OnehopError("interrupted") from None
    finally:
        LOGGER.removeHandler(handler)
