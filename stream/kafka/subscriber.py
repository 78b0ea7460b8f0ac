"""Feeds one partition to a consumer that keeps its state in SQL, and ignores what it has seen."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Sequence

from aiokafka import TopicPartition

from stream.engine.records import Record
from stream.engine.set_aside import TooManySetAsideError, set_aside_letter
from stream.kafka.agent import Agent
from stream.kafka.client import REQUEST_SECONDS, Kafka
from stream.kafka.dead_letters import allowance
from stream.kafka.metrics import RECORDS, count_published

RecordSink = Callable[[int, Sequence[Record]], list[tuple[Record, str]] | None]
"""Takes a partition's number and its next records. It returns any that it could not take, each with the cause."""


class Subscriber:
    def __init__(self, kafka: Kafka, agent: Agent, partition: TopicPartition, sink: RecordSink, offset: int) -> None:
        self.offset = offset
        self._kafka, self._agent, self._partition, self._sink = kafka, agent, partition, sink

    async def look_ahead(self, waiting: Sequence[Record]) -> int:
        return len(waiting)

    async def handle(self, records: Sequence[Record], end: int) -> None:
        if records and (failed := await asyncio.to_thread(self._sink, self._partition.partition, records)):
            await self._set_aside(failed)
        async with asyncio.timeout(REQUEST_SECONDS):
            await self._agent.commit(self._partition, end)
        self.offset = end
        RECORDS.labels(self._agent.name).inc(len(records))

    async def on_idle(self) -> None:
        """Each batch is committed as it is handled."""

    async def _set_aside(self, failed: list[tuple[Record, str]]) -> None:
        kafka, name = self._kafka, self._agent.name
        if len(failed) > await allowance(kafka, name):
            raise TooManySetAsideError(name)
        async with asyncio.timeout(REQUEST_SECONDS), kafka.producing() as producer:
            for record, cause in failed:
                message = set_aside_letter(record, self._partition, name, cause)
                await producer.send_and_wait(kafka.name(message.topic), message.value)
                count_published([message], 0)


@contextlib.asynccontextmanager
async def open_subscriber(
    kafka: Kafka, agent: Agent, sink: RecordSink, partition: TopicPartition
) -> AsyncIterator[Subscriber]:
    yield Subscriber(kafka, agent, partition, sink, (await kafka.committed(agent.name, [partition]))[partition])
