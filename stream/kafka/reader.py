"""Hands one partition's records to its handler: in order, each once, through any outage."""

import asyncio
import contextlib
import logging
import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager
from typing import Protocol

from aiokafka import TopicPartition
from aiokafka.errors import IllegalOperation

from stream.engine.records import Record, from_offset
from stream.kafka.client import KAFKA_ERRORS, Kafka
from stream.kafka.faust_driver import Fetch
from stream.kafka.outage import describe
from stream.kafka.signals import database_errors
from stream.state.redis import REDIS_ERRORS
from stream.state.store import OffsetMovedError

# A producer that is fenced between two sends raises IllegalOperation.
RETRIABLE_ERRORS = (*KAFKA_ERRORS, IllegalOperation, *REDIS_ERRORS, OffsetMovedError)
"""What an outage or a rebalance can cause. Anything else is a fault, and ends the service."""

_BACKLOG_BYTES = defaultdict(lambda: 2_000_000, intake=16_000_000)
"""How much a service fetches ahead. Intake looks through its backlog for grave cases."""
_IDLE_SECONDS = 0.5
_CHECK_SECONDS = 5.0
_LONGEST_BACKOFF_SECONDS = 5.0

log = logging.getLogger(__name__)


class Handler(Protocol):
    @property
    def offset(self) -> int:
        """The first offset that it has yet to handle."""

    async def look_ahead(self, waiting: Sequence[Record]) -> int:
        """Given the records from `offset` that have been fetched, say how many of them the next batch takes."""

    async def handle(self, records: Sequence[Record], end: int) -> None:
        """Handle every record from `offset` up to `end`."""

    async def on_idle(self) -> None:
        """Called when there has been nothing to handle for a moment, and every few seconds from then."""


OpenHandler = Callable[[TopicPartition], AbstractAsyncContextManager[Handler]]


class PartitionReader:
    def __init__(self, kafka: Kafka, service: str, partition: TopicPartition, open_handler: OpenHandler) -> None:
        self.opened = False
        self.progressed_at = time.monotonic()
        """When it last handled a batch, or saw that there was none to handle."""
        self._kafka, self._partition, self._open_handler = kafka, partition, open_handler
        self._name = f"{service} {partition.partition}"
        self._fetches: deque[Fetch] = deque()
        self._backlog = self._delivered = 0
        self._most_backlog = _BACKLOG_BYTES[service]
        self._wake = asyncio.Event()
        self._stopping = False

    @property
    def busy(self) -> bool:
        return self._backlog > self._most_backlog

    def deliver(self, fetch: Fetch) -> None:
        self._fetches.append(fetch)
        self._backlog += _size(fetch)
        self._delivered = max(self._delivered, fetch.end)
        self._wake.set()

    def stop(self) -> None:
        """Make `run` return after the batch in hand."""
        self._stopping = True
        self._wake.set()

    async def run(self) -> None:
        backoff = 0.0
        while not self._stopping:
            try:
                async with self._open_handler(self._partition) as handler:
                    self.opened = True
                    await self._catch_up(handler, self._delivered if backoff else 0)
                    if backoff:
                        log.info("%s is running again.", self._name)
                    backoff = 0.0
                    await self._follow(handler)
            except (*RETRIABLE_ERRORS, *database_errors()) as error:
                self.opened = False
                backoff = min(max(backoff * 2, 0.25), _LONGEST_BACKOFF_SECONDS)
                # A new topic's coordinators take a moment, which is no cause for a warning.
                level = logging.WARNING if backoff > 1 else logging.DEBUG
                log.log(level, "%s will start again from its stored offset: %s", self._name, describe(error))
                await asyncio.sleep(backoff)

    async def _follow(self, handler: Handler) -> None:
        timeout = _IDLE_SECONDS
        while not self._stopping:
            if self._fetches:
                await self._take_batch(handler)
                timeout = _IDLE_SECONDS
            else:
                self._wake.clear()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._wake.wait(), timeout)
                if not self._wake.is_set():
                    await handler.on_idle()
                    if timeout == _CHECK_SECONDS:
                        await self._look_for_stall(handler)
                    timeout = _CHECK_SECONDS
            self.progressed_at = time.monotonic()

    async def _take_batch(self, handler: Handler) -> None:
        if (start := self._fetches[0].start) > handler.offset:
            await self._catch_up(handler, start)
        records: list[Record] = []
        end = max(start, handler.offset)
        for fetch in self._fetches:
            if fetch.start > end:
                break
            records += from_offset(fetch.records, end)
            end = max(end, fetch.end)
        if end > handler.offset and not self._stopping:
            if (size := await handler.look_ahead(records)) < len(records):
                records, end = records[:size], records[size].offset
            await handler.handle(records, end)
        while self._fetches and self._fetches[0].end <= handler.offset:
            self._backlog -= _size(self._fetches.popleft())

    async def _look_for_stall(self, handler: Handler) -> None:
        """Faust's consumer can go quiet after an outage, so silence is checked against the broker."""
        end = (await self._kafka.ends([self._partition]))[self._partition]
        if end > handler.offset:
            await asyncio.sleep(_IDLE_SECONDS)
            if not self._fetches:
                await self._catch_up(handler, end)
                await handler.on_idle()

    async def _catch_up(self, handler: Handler, end: int) -> None:
        """Read from the broker what Faust has not delivered, or what a failed batch used up."""
        batches = self._kafka.read({self._partition: handler.offset}, {self._partition: end})
        async with contextlib.aclosing(batches):
            async for _, records, position in batches:
                await handler.handle(records, position)
                self.progressed_at = time.monotonic()
                if self._stopping:
                    return


def _size(fetch: Fetch) -> int:
    return sum(len(record.value or b"") + 100 for record in fetch.records)
