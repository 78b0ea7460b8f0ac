"""Feeds `case-reports`, and times how long single-case reports take to reach `signals`."""

import asyncio
import contextlib
import itertools
import sys
import time
from collections.abc import AsyncIterator, Iterable, Sequence
from datetime import date
from pathlib import Path

import orjson
from aiokafka import AIOKafkaProducer, TopicPartition
from msgspec import structs

from benchmarks.country import report_of
from benchmarks.harness import require_agreement
from benchmarks.servers import running
from schemas.case import Case, Day
from stream.config.model import Config
from stream.engine.items import partition_of
from stream.kafka.client import Kafka
from stream.kafka.ticker import send_tick

_PATIENCE_SECONDS = 600
_numbers = itertools.count()


class Probe:
    def __init__(self, kafka: Kafka, producer: AIOKafkaProducer, partitions: list[TopicPartition]) -> None:
        self.kafka, self._producer, self._partitions = kafka, producer, partitions
        self.width = len(partitions)
        self._arrivals: dict[str, float] = {}

    async def listen(self, ends: dict[TopicPartition, int]) -> None:
        async for _, records, _ in self.kafka.read(ends, None):
            now = time.perf_counter()
            for event in (orjson.loads(record.value) for record in records):
                self._arrivals.setdefault(event.get("subject") or event.get("case_id"), now)

    async def arrivals(self, cases: Iterable[Case]) -> list[float]:
        wanted, deadline = [case.case_id for case in cases], time.monotonic() + _PATIENCE_SECONDS
        while not all(case_id in self._arrivals for case_id in wanted):
            require_agreement(time.monotonic() < deadline, "a single-case report raised no signal")
            await asyncio.sleep(0.05)
        return [self._arrivals[case_id] for case_id in wanted]

    async def send(self, cases: Iterable[Case], producer: AIOKafkaProducer | None = None) -> None:
        send, topic = (producer or self._producer).send, self._partitions[0].topic
        await asyncio.gather(*[await send(topic, report_of(c), None, n % self.width) for n, c in enumerate(cases)])

    async def release(self, cases: Sequence[Case]) -> float:
        """Make all of these readable at one moment, as a transaction does, and return that moment."""
        async with self.kafka.producing("benchmark") as producer, producer.transaction():
            await self.send(cases, producer)
            return time.perf_counter()

    async def close_day(self, day: Day) -> None:
        await asyncio.gather(*await send_tick(self._producer, self._partitions, date.fromordinal(day)))

    async def stream(self, cases: Sequence[Case], rate: int) -> list[float]:
        """Send at a steady rate. The delay of each report of cholera among them."""
        sent, start, topic = {}, time.perf_counter(), self._partitions[0].topic
        for number, case in enumerate(cases):
            # From when it was due, so that a sender that is held up hides nothing.
            sent[case.case_id] = start + number / rate
            await asyncio.sleep(max(sent[case.case_id] - time.perf_counter(), 0))
            await self._producer.send(topic, report_of(case), None, number % self.width)
        marked = [case for case in cases if case.disease == "cholera"]
        return [at - sent[case.case_id] for case, at in zip(marked, await self.arrivals(marked), strict=True)]


def cholera(county: str, day: Day, ledger: int = 0, partitions: int = 1) -> Case:
    ids = (f"cholera-{number}" for number in _numbers)
    return Case(next(id_ for id_ in ids if ledger == partition_of(id_, partitions)), "cholera", county, day)


def end_markers(counties: Sequence[str], day: Day, partitions: int) -> list[Case]:
    """One for each way through the three stages, so that when all have signalled, all before them is done.

    They are of the day before, which must be closed, since a new case of an open day would overtake the others.
    """
    homes = [next(c for c in counties if partition_of(c, partitions) == number) for number in range(partitions)]
    return [
        cholera(county, day - 1, ledger, partitions)
        for county in homes
        for ledger in range(partitions)
        for _ in range(partitions)
    ]


@contextlib.asynccontextmanager
async def probing(config: Config) -> AsyncIterator[Probe]:
    async with Kafka(config) as kafka:
        await kafka.create_topics()
        async with kafka.producing(linger_ms=5) as producer:
            probe = Probe(kafka, producer, await kafka.partitions("case-reports"))
            listening = asyncio.create_task(probe.listen(await kafka.ends(await kafka.partitions("signals"))))
            try:
                yield probe
            finally:
                listening.cancel()
                await asyncio.gather(listening, return_exceptions=True)


async def relayed(config: Config, prefix: str, cases: Sequence[Case], rate: int) -> list[float]:
    """The delays of the same stream through a relay that does no work."""
    relay = Path(__file__).with_name("peers") / "relay.py"
    async with probing(structs.replace(config, prefix=prefix)) as probe:
        with running([sys.executable, str(relay), config.kafka.servers, prefix]):
            await probe.stream([cholera("warming", cases[0].day) for _ in range(8)], rate)
            return await probe.stream(cases, rate)
