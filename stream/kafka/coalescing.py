"""What a stage's partitions in one process share, so that the output of one fetch goes to Kafka in one request.

A request costs the service and the broker much the same whatever its size, so this bounds the cost of a trickle.
"""

import asyncio
import contextlib
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

from aiokafka import AIOKafkaProducer

from stream.kafka.client import Kafka, stop_producer

_JOIN_SECONDS = 0.001
"""Faust hands over a fetch's partitions one by one."""

_Result = TypeVar("_Result")
_Job = tuple[Callable[[], Any], Future[Any]]


class Turns:
    """Lets one of a process's stages run at a time, since threads that compete for the interpreter are slower.

    A turn that has lasted long is not waited for, so a close or a stuck detector holds up no other batch.
    """

    def __init__(self, longest_seconds: float) -> None:
        self._longest, self._lock, self._taken_at = longest_seconds, threading.Lock(), 0.0

    @contextlib.contextmanager
    def taking(self) -> Iterator[None]:
        seconds_left = max(self._taken_at + self._longest - time.monotonic(), 0)
        if has_turn := self._lock.acquire(timeout=seconds_left):
            self._taken_at = time.monotonic()
        try:
            yield
        finally:
            if has_turn:
                self._lock.release()


one_at_a_time = Turns(longest_seconds=1).taking


class SharedThread:
    """Runs the batches that one fetch brought in one thread, so that they end together.

    A batch that comes while they run gets another thread, so a long close holds up no later batch.
    """

    def __init__(self) -> None:
        self._open: tuple[list[_Job], asyncio.Task[None]] | None = None

    async def run(self, work: Callable[[], _Result]) -> _Result:
        if self._open is None:
            jobs: list[_Job] = []
            self._open = jobs, asyncio.create_task(self._start(jobs))
        (jobs, running), result = self._open, Future[_Result]()
        jobs.append((work, result))
        await asyncio.shield(running)
        return result.result()

    async def _start(self, jobs: list[_Job]) -> None:
        await asyncio.sleep(_JOIN_SECONDS)
        self._open = None
        await asyncio.to_thread(_run_each, jobs)


def _run_each(jobs: list[_Job]) -> None:
    for work, result in jobs:
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)


class SharedProducer:
    """One idempotent producer, which lasts as long as a worker uses it.

    Once a send has failed, workers that open get a new one.
    """

    def __init__(self, kafka: Kafka) -> None:
        self._kafka, self._lock = kafka, asyncio.Lock()
        self._current: AIOKafkaProducer | None = None
        self._users: dict[AIOKafkaProducer, int] = {}

    @contextlib.asynccontextmanager
    async def using(self) -> AsyncIterator[AIOKafkaProducer]:
        async with self._lock:
            if self._current is None:
                self._current = await self._kafka.start_producer()
            producer = self._current
            self._users[producer] = self._users.get(producer, 0) + 1
        try:
            yield producer
        except BaseException:
            self._retire(producer)
            raise
        finally:
            self._users[producer] -= 1
            if not self._users[producer]:
                del self._users[producer]
                self._retire(producer)
                await stop_producer(producer)

    def _retire(self, producer: AIOKafkaProducer) -> None:
        if producer is self._current:
            self._current = None
