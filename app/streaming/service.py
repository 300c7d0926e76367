"""The loop of `onehop live`: it takes what is in the queue, tracks, publishes, and waits for more.

Only this thread touches the tracker. The source's thread fills the queue, and the threads that
serve the map and the metrics are handed finished figures.
"""

import contextlib
import gc
import re
import signal
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

from onehop.coordinator.engine.live.metrics import FeedFigures, LiveMetrics
from onehop.coordinator.engine.live.mqtt import VARIABLES, BrokerAddress, BrokerConnection
from onehop.coordinator.engine.memory import collect_garbage_seldom
from onehop.coordinator.engine.metrics import serving
from onehop.protocols.errors import InputError
from onehop.protocols.feed import Unused
from onehop.protocols.notices import notice
from onehop.streaming.destinations import FeedDestination, Publication, StandardOutput
from onehop.streaming.session import LiveTracker
from onehop.streaming.sources import FeedSource, StandardInput, Subscription
from onehop.streaming.web import LiveMap

QUEUE = 100_000  # messages
_BATCH = 2000
_BUSY_WAIT, _IDLE_WAIT = 0.005, 0.05  # s, with readings waiting for the clock and with none
_METRICS_EVERY = 0.25  # s


@dataclass(frozen=True)
class LiveOptions:
    web: int | None = None
    web_host: str = "127.0.0.1"
    metrics_port: int | None = None
    metrics_host: str = "127.0.0.1"
    discovery: str = "homeassistant"
    queue: int = QUEUE

    def __post_init__(self) -> None:
        if self.queue < 1:
            raise InputError(f"--queue {self.queue}: must be at least 1")
        if re.search("[+#]", self.discovery):
            raise InputError(f"--discovery {self.discovery}: a topic cannot have + or #")


def serve(live: LiveTracker, source: str, to: str, options: LiveOptions) -> None:
    try:
        origin = None if source == "-" else BrokerAddress.of(source, "--from", wildcards=True)
        destination: FeedDestination = StandardOutput()
        if to != "-":
            address = BrokerAddress.of(to, "--to", wildcards=False)
            # One broker's password is never sent to another.
            other = origin is not None and origin[:3] != address[:3]
            connection = BrokerConnection(address, variables=VARIABLES + "_TO" * other)
            destination = Publication(connection, live.room_counter.rooms, options.discovery)
        feed: FeedSource = StandardInput(live.planner.format.encoding)
        if origin is not None:
            if to != "-" and origin == address:
                raise InputError("--from and --to are the same topic; give the tracks their own")
            session = live.recorder.client_id if live.recorder else None
            feed = Subscription(BrokerConnection(origin, session), options.queue, destination.owns)
    except BaseException:
        live.abandon()
        raise
    LiveService(live, feed, destination, options).run()


class LiveService:
    def __init__(
        self, live: LiveTracker, source: FeedSource, to: FeedDestination, options: LiveOptions
    ) -> None:
        self._live, self._source, self._to, self._options = live, source, to, options
        self._map: LiveMap | None = None
        self._metrics: LiveMetrics | None = None
        self._metrics_due = 0.0
        self._unsent, self._nodes = 0, (0, 0)

    def run(self) -> None:
        live, source = self._live, self._source
        with contextlib.ExitStack() as stack:
            stack.callback(live.abandon)
            self._open(stack)
            while not self._stopped() and (len(source.queue) or not source.queue.ended):
                self._turn()
            source.close()
            # A broker has been told that these arrived, and will not send them again.
            for _ in range(0, len(source.queue) * (not self._to.gone), _BATCH):
                self._turn()
            live.close(check=not self._stopped())
            self._show()
            if source.queue.error:
                raise source.queue.error
            if not self._stopped():
                live.intake.refuse_if_useless()

    def _open(self, stack: contextlib.ExitStack) -> None:
        live, options = self._live, self._options
        stack.enter_context(self._signals())
        stack.callback(gc.set_threshold, *gc.get_threshold())
        collect_garbage_seldom(len(live.layout))
        if options.metrics_port is not None:
            self._metrics = LiveMetrics(len(live.layout))
            stack.enter_context(serving(self._metrics, options.metrics_host, options.metrics_port))
        if options.web is not None:
            self._map = stack.enter_context(LiveMap(live, options.web_host, options.web))
        for end in (self._to, self._source):
            end.open(self._stopped)
            stack.callback(end.close)
        live.on_rows = self._to.write
        self._to.write(live.flush())  # whatever a restart has caught up on
        if connection := self._source.connection:
            notice(f"listening to {connection.address.filter} on {connection.address.broker}")

    def _turn(self) -> None:
        live, source = self._live, self._source
        known = source.time  # read first: all that is before it is then in the queue
        waiting = live.tracker.clock.waiting and not live.tracker.is_ahead
        messages, dropped = source.queue.take(_BATCH, _BUSY_WAIT if waiting else _IDLE_WAIT)
        if dropped:
            why = "messages come faster than they can be tracked, so the oldest are dropped"
            live.intake.count_unused(
                Unused.DROPPED, lambda: f"{why}; --queue holds a longer burst", dropped
            )
        for message in messages:
            live.receive(message)
        if len(source.queue) or source.queue.ended:
            live.flush()
        elif known is not None:
            live.advance(known)
        else:
            live.tick(source.patience())
        self._show()
        if self._nodes != (nodes := (live.tracker.deployments, live.tracker.rewinds)):
            self._nodes = nodes
            gc.collect()  # nodes that were replaced refer to each other, and would stay for long

    def _show(self) -> None:
        live, to = self._live, self._to
        to.update(lambda: (live.count, live.rooms))
        unsent = to.connection.unsent if to.connection else 0
        if unsent >= max(1, 10 * self._unsent):
            self._unsent = unsent
            notice(f"{unsent:,} rows were dropped, as the broker has been away for too long")
        if self._map:
            self._map.update(self._source.connection)
        if self._metrics and time.monotonic() >= self._metrics_due:
            self._metrics_due = time.monotonic() + _METRICS_EVERY
            deployed = live.tracker.deployment
            self._metrics.show(self._figures(unsent), deployed.stepper if deployed else None)

    def _figures(self, unsent: int) -> FeedFigures:
        live = self._live
        brokers = [end.connection for end in (self._source, self._to) if end.connection]
        return FeedFigures(
            live.messages,
            live.readings,
            live.rows,
            dict(live.unused),
            len(self._source.queue),
            live.tracker.behind(time.time()),
            unsent,
            sum(broker.reconnections for broker in brokers),
            all(broker.connected for broker in brokers),
            sum(bool(sensor.trouble(time.time())) for sensor in live.health),
        )

    def _stopped(self) -> bool:
        return self._live.stopping or self._to.gone

    @contextlib.contextmanager
    def _signals(self) -> Iterator[None]:
        """A signal only sets a flag, so that it never cuts a step in two."""

        def stop(number: int, frame: object) -> None:
            if self._live.stopping and number == signal.SIGINT:
                raise KeyboardInterrupt
            self._live.stop()

        numbers = [
            getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)
        ]
        on_main = threading.current_thread() is threading.main_thread()
        heeded = [n for n in numbers if on_main and signal.getsignal(n) != signal.SIG_IGN]
        before = {number: signal.signal(number, stop) for number in heeded}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)
