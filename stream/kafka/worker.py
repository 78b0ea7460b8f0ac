"""Runs one stage on one partition, so that each record counts once and each output is published once."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Sequence

from aiokafka import AIOKafkaProducer, TopicPartition

from stream.config.plan import Plan
from stream.config.topics import ServiceName
from stream.engine.messages import Message
from stream.engine.records import Record
from stream.kafka.client import REQUEST_SECONDS, SOURCE_HEADER, Kafka
from stream.kafka.coalescing import SharedProducer, SharedThread, one_at_a_time
from stream.kafka.hanging_transactions import commit_hanging_transaction
from stream.kafka.metrics import RECORDS, count_published
from stream.kafka.partition_state import PartitionState
from stream.state.redis import Client

_COMMIT_SECONDS = 5.0
"""How far the group's offset may trail. A worker that has lost Redis sends that much again."""
_RETRY_MILLISECONDS = 20
"""A broker turns a transaction away while it is still ending the one before, which under load is often."""

log = logging.getLogger(__name__)


class StageWorkers:
    """Opens a worker for each partition of a stage that this process is given. They share a thread and a producer."""

    def __init__(self, kafka: Kafka, redis: Client, plan: Plan, name: ServiceName) -> None:
        self._kafka, self._redis, self._plan, self._name = kafka, redis, plan, name
        self._thread, self._producer = SharedThread(), SharedProducer(kafka)

    @contextlib.asynccontextmanager
    async def open(self, partition: TopicPartition) -> AsyncIterator["StageWorker"]:
        kafka, name = self._kafka, self._name
        async with (
            # It starts before the state is read: that fences off the last owner and ends its open transaction.
            kafka.producing(f"{name}-{partition.partition}", retry_backoff_ms=_RETRY_MILLISECONDS) as transactional,
            self._producer.using() as idempotent,
        ):
            await commit_hanging_transaction(kafka, transactional, name)
            state = PartitionState(kafka, self._redis, name, partition, self._thread)
            await state.load(self._plan)
            worker = StageWorker(kafka, transactional, idempotent, state)
            await worker.recover()
            yield worker


class StageWorker:
    """It is opened with `recover`, and is then a `Handler`. After any failure it is dropped, and a new one is opened.

    Output goes without a transaction where the next stage can drop a repeat. With a transaction at each of the three
    stages, a signal took seconds under load.
    """

    def __init__(
        self, kafka: Kafka, transactional: AIOKafkaProducer, idempotent: AIOKafkaProducer, state: PartitionState
    ) -> None:
        self._kafka, self._transactional, self._idempotent, self._state = kafka, transactional, idempotent, state
        self._committed_at = time.monotonic()

    @property
    def offset(self) -> int:
        return self._state.offset

    async def recover(self) -> None:
        state = self._state
        if state.offset > state.published:
            await self._commit(state.pending)
        elif state.offset < state.published:
            log.warning(
                "%s: Redis is at offset %d, behind the %d already published. Rebuilding it from Kafka; "
                "nothing is sent again.",
                *(state, state.offset, state.published),
            )

    async def look_ahead(self, waiting: Sequence[Record]) -> int:
        ahead, is_rebuilding = self._state.look_ahead, self._state.offset < self._state.published
        if not ahead or is_rebuilding or len(waiting) <= ahead.batch_size:
            return len(waiting)

        def copies() -> list[Message]:
            with one_at_a_time():
                return ahead.copies(waiting)

        await self._send(await asyncio.to_thread(copies))
        return ahead.batch_size

    async def handle(self, records: Sequence[Record], end: int) -> None:
        state = self._state
        # 1. What is published already only brings the state up to date.
        if state.offset < state.published:
            done = [record for record in records if record.offset < state.published]
            await state.advance(done, min(end, state.published), rebuilding=True)
            if state.offset == state.published:
                log.info("%s has rebuilt its state.", state)
            if end <= state.published:
                return
            records = records[len(done) :]
        # 2. Process the batch, and store its changes, offset and output as one write, fenced by the offset.
        await state.advance(records, end)
        RECORDS.labels(state.name).inc(len(records))
        # 3. Publish the output. What must appear only once goes in a transaction, with the offset that it came from.
        if _needs_transaction(state.pending):
            await self._commit(state.pending)
            return
        if state.pending:
            await self._send(state.pending)
        if time.monotonic() - self._committed_at > _COMMIT_SECONDS:
            await self._commit([])

    async def on_idle(self) -> None:
        if self._state.published < self._state.offset:
            await self._commit([])
        # 4. Drop the stored output. Under load, the next batch's write does that.
        await asyncio.to_thread(self._state.clear_pending)

    async def _send(self, messages: Sequence[Message]) -> None:
        async with asyncio.timeout(2 * REQUEST_SECONDS):
            # Only some of these may arrive, so their header vouches for no more than the last transaction did.
            await asyncio.gather(*await self._produce(self._idempotent, messages, self._state.published))

    async def _commit(self, messages: Sequence[Message]) -> None:
        producer, state = self._transactional, self._state
        async with asyncio.timeout(2 * REQUEST_SECONDS):
            await producer.begin_transaction()
            sent = await self._produce(producer, messages, state.offset)
            position, group = {state.partition: state.offset}, self._kafka.group(state.name)
            # A send that fails does not fail the commit, so each is awaited first.
            await asyncio.gather(producer.send_offsets_to_transaction(position, group), *sent)
            await producer.commit_transaction()
        state.published, self._committed_at = state.offset, time.monotonic()
        count_published(messages, state.stage.since)

    async def _produce(
        self, producer: AIOKafkaProducer, messages: Sequence[Message], offset: int
    ) -> list[asyncio.Future[object]]:
        name, source = self._kafka.name, self._state.source
        return [
            await producer.send(name(topic), value, key, number, None, [(SOURCE_HEADER, source(topic, offset))])
            for topic, number, key, value, *_ in messages
        ]


def _needs_transaction(messages: Sequence[Message]) -> bool:
    # If the first of two packets for a partition failed and the second arrived, the first would pass for a repeat.
    is_one_each = len({message.partition for message in messages}) == len(messages)
    return not (is_one_each and all(message.idempotent for message in messages))
