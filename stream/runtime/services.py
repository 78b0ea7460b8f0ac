"""Runs any of the services in one process, until it is stopped or one of them crashes."""

import asyncio
import contextlib
import logging
import signal
import threading
from collections.abc import Awaitable, Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

from schemas.errors import UnreachableError
from stream.config.plan import Plan
from stream.config.topics import STAGE_NAMES, ConsumerName, ServiceName
from stream.engine.status import Status
from stream.kafka.client import KAFKA_ERRORS, Kafka
from stream.kafka.dead_letters import RecentDeadLetters
from stream.kafka.outage import describe
from stream.kafka.retention import limit_report_retention
from stream.kafka.ticker import Ticker
from stream.runtime.geography import GeographyFollower, GeographyPublisher, Renewal
from stream.runtime.health import serving_health
from stream.runtime.lifecycle import Service, once_up, run_together, until
from stream.runtime.live_state import PROBE_SECONDS, read_status
from stream.runtime.pulses import Health, PulseWriter
from stream.runtime.reloading import Reloader, Source, store_refusal
from stream.runtime.standby import StandbyMonitor
from stream.runtime.worker_process import WorkerProcess
from stream.state.redis import Client, OptionalRedis, RedisStore, detector_stores, reach

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from stream.kafka.agent import Agent
    from stream.kafka.signals import Sink
    from stream.kafka.subscriber import RecordSink
    from stream.runtime.notifying import ConsoleRoutes

LOCAL_MEMBER = "local"
"""The name of `up` in its groups."""

_THREADS = 64
_USE_REDIS = {*STAGE_NAMES, "monitor", "web"}
_NEED_DATABASE = {"audit", "web"}
"""These cannot start without it. The notifier can, so that a single case still reaches someone."""
_USE_DATABASE = {*_NEED_DATABASE, "notifier"}
_HOLD_A_PLAN = {*STAGE_NAMES, "audit", "notifier"}

log = logging.getLogger(__name__)


class Host:
    """What the services of one process share."""

    def __init__(
        self, plan: Plan, kafka: Kafka, data: Path | None, member: str | None, source: Source | None = None
    ) -> None:
        self.geography, self.kafka = GeographyFollower(kafka, plan), kafka
        self._data, self._member = data, member
        # With no file to watch, the reloader still ends an alarm that an earlier run left.
        self._reloader = Reloader(source or Source(plan.config, lambda: plan.config))
        self._console_routes: ConsoleRoutes | None = None
        self._dead_letters = RecentDeadLetters(kafka)
        self.database_opened = threading.Event()
        self.running: Sequence[Service] = ()
        self.pulse = PulseWriter(plan.config)
        self._health: dict[ServiceName, Callable[[], Health]] = {}
        self._probe = OptionalRedis(plan.config.redis, PROBE_SECONDS)

    @property
    def plan(self) -> Plan:
        return self.geography.plan

    @cached_property
    def redis(self) -> Client:
        return reach(self.plan.config.redis)

    @cached_property
    def database(self) -> "Engine":
        from stream.audit.database import bring_up_to_date

        engine = bring_up_to_date(self._engine)
        self.database_opened.set()
        return engine

    @cached_property
    def _engine(self) -> "Engine":
        from stream.audit.database import engine_for
        from stream.audit.location import audit_url

        return engine_for(audit_url(self.plan.config, self._data))

    def offer_first_account(self) -> None:
        """On standard output, and never in the log, since the link is a secret."""
        from stream.console.auth.accounts import first_admin_link

        if link := first_admin_link(self.plan.config, self.database):
            print(f"To make the first account, open this link, which works once: {link}", flush=True)

    async def status(self, probe: OptionalRedis | None = None) -> Status:
        return await read_status(self.kafka, self.redis, self.plan, self._dead_letters, probe or self._probe)

    def services(self, name: ServiceName) -> list[Service]:
        """The parts of a named service, which has a pulse from now on."""
        parts = self._parts(name)
        self.pulse.watch(name, parts, self._health.get(name, Health))
        return parts

    def _parts(self, name: ServiceName) -> list[Service]:
        """Each case imports its own, so that a worker loads no console."""
        config, geography = self.plan.config, self.plan.geography
        match name:
            case "ticker":
                return [Ticker(self.kafka)] if config.clock == "wall" else []
            case "monitor":
                from stream.runtime.heartbeat import Heartbeat
                from stream.runtime.monitor import Monitor

                url = config.monitor.heartbeat_url
                return [Monitor(config, self.status), *([Heartbeat(self.kafka, url, self.status)] if url else [])]
            case "audit":
                from stream.audit.line_list.record import CaseRecord
                from stream.audit.scope import Scope
                from stream.audit.signals.record import SignalRecord
                from stream.runtime.recoding import Recoding

                signals = SignalRecord(self.database, everywhere=Scope(geography, names=self.plan.diseases))
                cases = CaseRecord(self.database, self.plan)
                line_list = self._subscriber("line-list", cases.record), Recoding(self.kafka, self.plan, cases)
                return [self._subscriber(name, _of_signals(signals.record)), *line_list]
            case "notifier":
                from stream.notifier.service import Notifier
                from stream.runtime.notifying import ConsoleRoutes, DeliveryService, SignalReader

                routes = self._console_routes or ConsoleRoutes(self._engine, self.database_opened, self._reloader)
                redis = OptionalRedis(config.redis)
                notifier = Notifier(config, geography, self._engine, opened=routes.known, redis=redis)
                self._health[name] = lambda: Health(
                    notifier.seconds_since_poll(), notifier.overdue_recipients, notifier.spent_quotas
                )

                def report(refusal: str | None) -> None:
                    notifier.note_refusal(refusal)
                    redis.run(lambda client: store_refusal(client, config.prefix, refusal))

                self._reloader.attach(notifier.configure, report)
                if not self._console_routes:
                    self._console_routes = routes
                    routes.look()
                agent = self._subscriber(name, _of_signals(notifier.record))
                return [SignalReader(self.kafka, agent, notifier), DeliveryService(notifier), self._reloader, routes]
            case "web":
                from stream.console.app import create_app
                from stream.runtime.console import ConsoleFeed, WebService

                loop, probe = asyncio.get_running_loop(), OptionalRedis(config.redis)

                def status() -> Status:
                    return asyncio.run_coroutine_threadsafe(self.status(probe), loop).result()

                uploads = ConsoleFeed(self.kafka, self.redis, lambda: self.plan)
                stores = partial(detector_stores, self.redis, config.prefix)
                servers = {"feed": uploads, "detector_stores": stores, "check_redis": probe.check}
                saved = RedisStore(self.redis, config.prefix, "console", 0)
                app = create_app(config, geography, self.database, status, saved_counts=saved, **servers)
                app.state.backend.latest_geography = lambda: self.plan.geography
                return [WebService(config, app), uploads, GeographyPublisher(self.kafka, self.database)]
        import scipy.special  # noqa: F401  # The detectors load it when first needed, which would delay a signal.

        from stream.kafka.agent import Agent
        from stream.kafka.worker import StageWorkers

        workers = StageWorkers(self.kafka, self.redis, self.plan, name)
        return [Agent(self.kafka, name, lambda _: workers.open, self._member)]

    def following(self, name: ServiceName) -> list[Service]:
        """The parts of a named service, which come to use each geography that is uploaded."""
        return (
            Renewal(self.geography, partial(self.services, name)).parts if name in _HOLD_A_PLAN else self.services(name)
        )

    def _subscriber(self, name: ConsumerName, sink: "RecordSink") -> "Agent":
        from stream.kafka.agent import Agent
        from stream.kafka.subscriber import open_subscriber

        return Agent(self.kafka, name, lambda agent: partial(open_subscriber, self.kafka, agent, sink), self._member)


class _AfterDatabase:
    """Waits for the audit database, and then runs the services that cannot start without it."""

    name = "database"

    def __init__(self, host: Host, names: Collection[ServiceName], started: list[Service]) -> None:
        self._host, self._names, self._started = host, names, started
        self.ready = False

    def seconds_without_progress(self) -> float:
        return 0.0

    async def run(self, stop: asyncio.Event) -> None:
        if await until(stop, once_up("the audit database", lambda: asyncio.to_thread(lambda: self._host.database))):
            services = [service for name in self._names for service in self._host.following(name)]
            self._started += services
            self.ready = True
            await run_together(*(service.run(stop) for service in services))


def _of_signals(sink: "Sink") -> "RecordSink":
    from stream.kafka.signals import feed

    return lambda _partition, records: feed(sink, records)


async def run_services(
    plan: Plan,
    names: Collection[ServiceName],
    when_ready: Callable[[Host, asyncio.Event], Awaitable[None]],
    data: Path | None = None,
    check_servers: Callable[[], None] | None = None,
    source: Source | None = None,
    workers: WorkerProcess | None = None,
) -> None:
    """`when_ready` runs beside the services once all are consuming, and may set the event that stops them.

    `check_servers` starts the Kafka or Redis of `up` again if it has died. `workers` are its stages.
    """
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    # A thread for each partition in work, so that one long close keeps no other waiting.
    loop.set_default_executor(ThreadPoolExecutor(_THREADS))
    services: list[Service] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop.set)
    async with serving_health(plan.config.monitor, services, workers), contextlib.AsyncExitStack() as connections:

        async def connect() -> Host:
            kafka = await once_up("Kafka", partial(_open_kafka, plan, connections), check_servers)
            host = Host(plan, kafka, data, LOCAL_MEMBER if check_servers else plan.config.kafka.instance_id, source)
            await once_up("Kafka", host.geography.look, check_servers)
            if _USE_REDIS.intersection(names):
                await once_up("Redis", lambda: asyncio.to_thread(lambda: host.redis), check_servers)
            if _USE_DATABASE.intersection(names):
                with contextlib.suppress(UnreachableError):
                    await asyncio.to_thread(lambda: host.database)
            return host

        if not (host := await until(stop, connect())):
            return
        host.running, ready_to_start = services, list(names)
        services.append(host.geography)
        services += [workers, *workers.stages] if workers else []
        if _USE_DATABASE.intersection(names) and not host.database_opened.is_set():
            ready_to_start = [name for name in names if name not in _NEED_DATABASE]
            services.append(_AfterDatabase(host, [name for name in names if name in _NEED_DATABASE], services))
        services += [service for name in ready_to_start for service in host.following(name)]
        services.append(host.pulse)
        if plan.config.monitor.url:
            services.append(StandbyMonitor(plan.config, host.pulse, host.status))

        async def announce() -> None:
            while not all(service.ready for service in services):
                await asyncio.sleep(0.05)
            await when_ready(host, stop)

        running = [asyncio.create_task(service.run(stop)) for service in services]
        announcing = asyncio.create_task(announce())
        try:
            while not stop.is_set():
                await asyncio.sleep(0.1)
                if check_servers:
                    check_servers()
                for task in (*running, announcing):
                    if task.done():
                        task.result()
        finally:
            stop.set()
            announcing.cancel()
            await asyncio.gather(announcing, *running, return_exceptions=True)


async def _open_kafka(plan: Plan, connections: contextlib.AsyncExitStack) -> Kafka:
    """With our topics."""
    async with contextlib.AsyncExitStack() as opened:
        kafka = await opened.enter_async_context(Kafka(plan.config))
        await kafka.create_topics()
        try:
            if days := plan.config.kafka.report_retention_days:
                await limit_report_retention(kafka, days)
        except KAFKA_ERRORS as error:
            log.warning("kafka.report_retention_days could not be set on the topic: %s", describe(error))
        connections.push_async_exit(opened.pop_all())
    return kafka
