"""A service that consumes one topic: a Faust app in a group of its own, with a reader for each partition."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from typing import Any, cast

import faust
import mode
from aiokafka import TopicPartition
from faust.types import StreamT

from schemas.errors import UserError
from stream.config.topics import READS, ConsumerName
from stream.kafka.client import KAFKA_ERRORS, Kafka, MissingTopicError, consumer_options
from stream.kafka.faust_driver import Consumer, FetchMessage, Transport
from stream.kafka.outage import describe
from stream.kafka.reader import OpenHandler, PartitionReader

_STOP_SECONDS = 5.0
_ASSIGNMENT_CHECK_SECONDS = 10.0
_GATHER_MILLISECONDS: dict[ConsumerName, int] = {"intake": 160, "notifier": 500, "audit": 1000, "line-list": 1000}
"""How long the broker gathers records under load before it answers. A batch costs much the same whatever its size, so
this bounds the cost of a trickle. The ledger and the detector answer at once, since intake sets their pace."""


class _ConsumeOnly(faust.App.BootStrategy):  # type: ignore[misc, valid-type]
    # Faust's producer is not idempotent, and its transactions cannot cover Redis.
    enable_kafka_producer = False


class _App(faust.App):
    BootStrategy = _ConsumeOnly

    def _create_directories(self) -> None:
        """They are for Faust's tables, which are not used."""


class Agent:
    def __init__(
        self,
        kafka: Kafka,
        name: ConsumerName,
        opener: Callable[["Agent"], OpenHandler],
        member: str | None,
    ) -> None:
        """A `member` name lets a restarted process take its partitions back without waiting for its own timeout."""
        self.name: str = name
        self._wait = _GATHER_MILLISECONDS.get(name)
        self._kafka, self._topic, self._member = kafka, READS[name], member
        self._open_handler = opener(self)
        self._readers: dict[int, tuple[PartitionReader, asyncio.Task[None]]] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._assigned = False
        self._unassigned_at = time.monotonic()
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    @property
    def ready(self) -> bool:
        return self._assigned and all(reader.opened for reader, _ in self._readers.values())

    @property
    def partitions(self) -> set[int]:
        return set(self._readers)

    def seconds_without_progress(self) -> float:
        times = [reader.progressed_at for reader, _ in self._readers.values()]
        now = time.monotonic()
        return now - min([now if self._assigned else self._unassigned_at, *times])

    async def commit(self, partition: TopicPartition, offset: int) -> None:
        await cast(Consumer, self._app.consumer).commit_offset(partition, offset)

    async def run(self, stop: asyncio.Event) -> None:
        """Consume until `stop` is set. It raises if a reader or Faust crashes, which Faust alone would not."""
        await self._kafka.require_group(self.name)
        app = self._app = self._build()
        starting = asyncio.create_task(app.start())
        watching = asyncio.create_task(self._rejoin_if_unassigned(cast(Transport, app.transport)))
        for task in (starting, watching):
            task.add_done_callback(self._note_failure)
        try:
            while not stop.is_set():
                await asyncio.wait([self._failure], timeout=0.1)
                if self._failure.done():
                    self._failure.result()
                if error := cast(Transport, app.transport).group_failure:
                    raise UserError(
                        f"Kafka will not have this process in the group {self._kafka.group(self.name)} "
                        f"({describe(error)}). Does another program use that group, or this kafka.instance_id?"
                    )
                if app.crashed:
                    raise app.crash_reason or RuntimeError(f"{self.name} crashed")
        finally:
            watching.cancel()
            self._release(set(self._readers))
            if self._tasks:
                await asyncio.wait(self._tasks, timeout=2 * _STOP_SECONDS)
            await asyncio.wait([asyncio.create_task(app.stop())], timeout=_STOP_SECONDS)
            starting.cancel()

    async def _rejoin_if_unassigned(self, transport: Transport) -> None:
        """A group's leader that restarts under its old name forgets that it leads, and so misses new partitions."""
        while True:
            await asyncio.sleep(_ASSIGNMENT_CHECK_SECONDS)
            with contextlib.suppress(*KAFKA_ERRORS, MissingTopicError):
                transport.should_rejoin = await self._kafka.has_unassigned_partition(self.name, self._topic)

    def _build(self) -> faust.App:
        config, group = self._kafka.config, self._kafka.group(self.name)
        session = config.kafka.session_timeout_seconds
        app = _App(
            group,
            loop=asyncio.get_running_loop(),
            env_prefix="EPISIGNAL_FAUST_",
            web_enabled=False,
            key_serializer="raw",
            value_serializer="raw",
            topic_allow_declare=False,
            topic_disable_leader=True,
            stream_wait_empty=False,
            agent_supervisor=mode.CrashingSupervisor,
        )
        options = consumer_options(config) | {
            "group_id": group,
            "group_instance_id": self._member,
            "session_timeout_ms": int(session * 1000),
            "heartbeat_interval_ms": int(min(session / 6, 3) * 1000),
            "request_timeout_ms": int(max(session * 2, 40) * 1000),
            # All of a reader's partitions may be busy for as long as Redis is away.
            "max_poll_interval_ms": 2**31 - 1,
        }
        if self._wait:
            options["fetch_max_wait_ms"] = self._wait
        app.transport = Transport(app, options, self._is_busy, gathers=bool(self._wait))
        app.on_partitions_revoked.connect(self._on_revoked)
        app.on_partitions_assigned.connect(self._on_assigned)

        # Handlers keep the offsets. Faust would commit past a batch that failed.
        @app.agent(app.topic(self._kafka.name(self._topic), acks=False), name=self.name)
        async def dispatch(stream: StreamT[bytes]) -> None:
            async for event in stream.events():
                message = cast(FetchMessage, event.message)
                if message.partition in self._readers:
                    self._readers[message.partition][0].deliver(message.fetch)

        return app

    def _is_busy(self, partition: int) -> bool:
        return partition in self._readers and self._readers[partition][0].busy

    async def _on_revoked(self, *_: Any, **__: Any) -> None:
        # Readers go on until the new assignment is known, and those that stay keep their state in memory.
        self._assigned, self._unassigned_at = False, time.monotonic()

    async def _on_assigned(self, *arguments: Any, **_: Any) -> None:
        _app, assigned = arguments
        numbers = {tp.partition for tp in assigned}
        self._release(self._readers.keys() - numbers)
        for number in numbers - self._readers.keys():
            partition = TopicPartition(self._kafka.name(self._topic), number)
            reader = PartitionReader(self._kafka, self.name, partition, self._open_handler)
            task = asyncio.create_task(reader.run())
            task.add_done_callback(self._note_failure)
            task.add_done_callback(self._tasks.discard)
            self._tasks.add(task)
            self._readers[number] = (reader, task)
        self._assigned = True

    def _release(self, partitions: set[int]) -> None:
        for number in partitions:
            reader, task = self._readers.pop(number)
            reader.stop()
            asyncio.get_running_loop().call_later(_STOP_SECONDS if reader.opened else 0, task.cancel)

    def _note_failure(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()) and not self._failure.done():
            self._failure.set_exception(error)
