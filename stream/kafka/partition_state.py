"""One stage's state on one partition, and its offset compared with what Kafka has."""

import asyncio
import contextlib
import logging
import math
import re
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from itertools import repeat
from typing import NoReturn

import msgspec
from aiokafka import TopicPartition

from schemas.errors import UserError
from stream.config.plan import Plan
from stream.config.topics import READS, WRITES, ServiceName, Topic
from stream.engine.dead_letters import may_be_grave
from stream.engine.intake.look_ahead import LookAhead
from stream.engine.items import DayClosed
from stream.engine.messages import Message, decode_pending, encode_pending
from stream.engine.packets import packets_of
from stream.engine.records import Record
from stream.engine.set_aside import (
    Outcome,
    TooManySetAsideError,
    process_batch,
    process_setting_aside,
    set_aside_letter,
)
from stream.engine.stages import STAGES, DetectorStage, IntakeStage, Stage
from stream.kafka.client import Kafka
from stream.kafka.coalescing import SharedThread, one_at_a_time
from stream.kafka.dead_letters import allowance
from stream.kafka.signals import signals_of
from stream.state.redis import REDIS_ERRORS, Client, RedisStore
from stream.state.store import OffsetMovedError, Progress, Store, Writes

_KEYED_TOPICS: tuple[Topic, ...] = ("cases", "case-changes", "signals")
_OUTAGES = (*REDIS_ERRORS, OffsetMovedError)
_TRANSACTION_OFFSETS = 16
"""Enough to reach back over a transaction's markers to its last message."""
_DAYS_OF_OFFSETS = 200_000
_SOURCE = re.compile(rb"(\d{1,9}):(\d{1,19})").fullmatch

log = logging.getLogger(__name__)


class PartitionState:
    """Call `load` once, and then `advance` for each batch.

    `offset`, from Redis, says how far the state has come. `published`, the group's offset that each transaction
    writes, says how far the output is known to be published. Either can be ahead after a failure.
    """

    stage: Stage
    look_ahead: LookAhead | None = None
    _report_partitions: int | None

    def __init__(
        self,
        kafka: Kafka,
        redis: Client,
        name: ServiceName,
        partition: TopicPartition,
        thread: SharedThread | None = None,
    ) -> None:
        self.name, self.partition = name, partition
        self.offset = self.published = 0
        self.pending: list[Message] = []
        """The last batch's output, for as long as Redis holds it."""
        self._kafka, self._thread = kafka, thread or SharedThread()
        self._store = RedisStore(redis, kafka.config.prefix, name, partition.partition)

    def __str__(self) -> str:
        return f"{self.name} {self.partition.partition}"

    def source(self, topic: Topic, offset: int) -> bytes:
        """The header which says that all output from before `offset` is published."""
        # What a stage sends to its own topic must not pass for the output of the stage before.
        own = f"{self.name} " if topic == READS[self.name] else ""
        return f"{own}{self.partition.partition}:{offset}".encode()

    async def load(self, plan: Plan) -> None:
        self._plan, self._report_partitions = plan, None
        self.published = await self._find_published()
        self.offset, pending = await asyncio.to_thread(self._store.progress)
        self._store.fence, self.pending = self.offset, decode_pending(pending)
        self._partition_count = await find_partition_count(self._kafka, self._store)
        await self._check_log()
        (stored,) = await asyncio.to_thread(self._store.get, [("batches", "ends")])
        self._batch_ends = msgspec.msgpack.decode(stored, type=list[int]) if stored else [self.offset]
        if self.offset >= self.published and self.pending and self.name == "detector":
            await self._look_for_pending_signals()
        if self.offset > self.published > self._batch_ends[0] and self.published not in self._batch_ends:
            await self._start_over()
        self.stage = await asyncio.to_thread(self._open_stage)
        if isinstance(self.stage, IntakeStage):
            self.look_ahead = LookAhead(plan, self._store, self.partition.partition, self._partition_count)
        if isinstance(self.stage, DetectorStage) and self.offset < self.published:
            await self._recall_signals(self.stage)
        if isinstance(self.stage, IntakeStage) and self.offset < self.published:
            await self._recall_removed_ticks(self.stage)

    def _open_stage(self) -> Stage:
        stage = STAGES[self.name](self._plan, self._store, self.partition.partition, self._partition_count)
        if isinstance(stage, IntakeStage):
            stage.intake.partitions = self._report_partitions
        return stage

    async def _look_for_pending_signals(self) -> None:
        """The group's offset may lack the last transaction, if that hung or a broker has just taken over the group."""
        tail = self._kafka.read_all(await self._outputs(), len(self.pending) + _TRANSACTION_OFFSETS)
        found = {record.value async for records in tail for record in records}
        rest = [message for message in self.pending if message.value not in found]
        if len(rest) < len(self.pending) and any(message.topic == "signals" for message in rest):
            # The transaction hung when only some were sent, so no more than the batch before is published.
            self.pending, self.published = rest, max(self._batch_ends[:-1], default=0)
        else:
            self.published = max(self.published, await self._last_source(last=_TRANSACTION_OFFSETS))

    async def _recall_signals(self, stage: DetectorStage) -> None:
        """Which events were made depends on where batches ended, so they are read back, not computed again."""
        unpublished = {message.value for message in self.pending if message.topic == "signals"}
        async for records in self._kafka.read_all(await self._outputs()):
            ours = [record for record in records if record.source]
            unpublished.difference_update(record.value for record in ours)
            await asyncio.to_thread(stage.detection.recall, signals_of(ours))
        if unpublished and not any((await self._kafka.starts(await self._outputs())).values()):
            await self._start_over()
        await self._store_recalled()

    async def _recall_removed_ticks(self, stage: IntakeStage) -> None:
        """Of what retention has removed from `case-reports`, intake needs only the last closed day."""
        if (start := (await self._kafka.starts([self.partition]))[self.partition]) <= self.offset:
            return
        async for records in self._kafka.read_all((await self._outputs())[:1], _DAYS_OF_OFFSETS):
            for packet in packets_of(records):
                if packet.upstream == self.partition.partition:
                    for item, (offset, _) in zip(
                        packet.items, packet.positions or repeat(packet.position), strict=False
                    ):
                        if type(item) is DayClosed and offset < start:
                            stage.intake.recall_closed(item.day)
        await self._store_recalled()

    async def _store_recalled(self) -> None:
        """At once, since a batch that fails opens the stage again from the store."""
        writes: Writes = {}
        await asyncio.to_thread(self.stage.flush, writes)
        progress = Progress(self.offset, encode_pending(self.pending))
        await asyncio.to_thread(self._store.commit, self.offset, progress, writes)

    async def _start_over(self) -> NoReturn:
        """Discard state that an evicted worker wrote after Redis was restored to an offset that it still held."""
        if (await self._kafka.starts([self.partition]))[self.partition] and self.name != "intake":
            raise UserError(f"{self}: Redis disagrees with what was published. Restore another copy of Redis.")
        log.warning("%s: Redis disagrees with what was published, and this part of it is discarded.", self)
        await asyncio.to_thread(self._store.discard)
        raise OffsetMovedError("the state was discarded")

    async def advance(self, records: Sequence[Record], end: int, rebuilding: bool = False) -> None:
        """Process a batch, then store its changes, its offset and its output as one write."""
        now = datetime.now(self._kafka.config.zone)
        if isinstance(self.stage, IntakeStage) and any(record.event == b"tick" for record in records):
            self._report_partitions = self.stage.intake.partitions = len(await self._kafka.partitions("case-reports"))
        if not await self._thread.run(partial(self._try_whole, records, end, now, rebuilding)):
            await asyncio.to_thread(self._commit, await self._setting_aside(records, now, rebuilding), end)

    def _try_whole(self, records: Sequence[Record], end: int, now: datetime, rebuilding: bool) -> bool:
        try:
            with one_at_a_time():
                outcome = process_batch(self.stage, records, now, rebuilding)
        except _OUTAGES:
            raise
        except Exception:
            return False
        self._commit(outcome, end)
        return True

    async def _setting_aside(self, records: Sequence[Record], now: datetime, rebuilding: bool) -> Outcome:
        most = math.inf if rebuilding else await allowance(self._kafka, self.name)
        outcome = await asyncio.to_thread(
            process_setting_aside, self._open_stage, records, now, rebuilding, most, _OUTAGES
        )
        if outcome is None:
            raise TooManySetAsideError(self.name)
        by_offset = {record.offset: record for record in records}
        for part, cause in () if rebuilding else outcome.set_aside.items():
            record = by_offset[part.offset]
            detail = cause if part.item is None else f"Item {part.item + 1} of it was left out. {cause}"
            grave = self.name == "intake" and may_be_grave(record, self._plan)
            outcome.messages.append(set_aside_letter(record, self.partition, self.name, detail, grave))
        return outcome

    def _commit(self, outcome: Outcome, end: int) -> None:
        self.stage, messages, writes, _ = outcome
        # What is published must end where one of our batches did, or another worker has published it.
        self._batch_ends = [one for one in self._batch_ends if one >= min(self.published, self.offset)] + [end]
        writes["batches"] = {"ends": msgspec.msgpack.encode(self._batch_ends)}
        if self.offset == 0:
            writes["layout"] = {"partitions": str(self._partition_count).encode()}
        self._store.commit(self.offset, Progress(end, encode_pending(messages)), writes)
        self.offset, self.pending = end, messages

    def clear_pending(self) -> None:
        """Drop the output that is published, and see that Redis is still as we left it."""
        if self.pending:
            self._store.commit(self.offset, Progress(self.offset), {})
            self.pending = []
        elif (stored := self._store.progress().offset) != self.offset:
            raise OffsetMovedError(f"expected offset {self.offset}, found {stored}")

    async def _find_published(self) -> int:
        published = (await self._kafka.committed(self.name, [self.partition]))[self.partition]
        if published or not (await self._kafka.ends([self.partition]))[self.partition]:
            return published
        # Kafka forgets the offsets of a group that has long been away. A partition of `case-reports` may
        # just be new, and must not wait for years of `cases` to be read; what intake repeats does no harm.
        return await self._last_source(last=_DAYS_OF_OFFSETS if self.name == "intake" else None)

    async def _last_source(self, last: int | None) -> int:
        """The input offset in the header of the last published output."""
        found, number = 0, self.partition.partition
        async for records in self._kafka.read_all(await self._outputs(), last):
            sources = filter(None, (_SOURCE(record.source or b"") for record in records))
            found = max([found, *(int(source[2]) for source in sources if int(source[1]) == number)])
        return found

    async def _outputs(self) -> list[TopicPartition]:
        if self.name == "detector":
            return [TopicPartition(self._kafka.name("signals"), self.partition.partition)]
        return await self._kafka.partitions(WRITES[self.name][0])

    async def _check_log(self) -> None:
        partition = self.partition
        start = (await self._kafka.starts([partition]))[partition]
        where = f"{partition.topic} partition {partition.partition}"
        end = (await self._kafka.ends([partition], committed_only=False))[partition]
        if self.published > end:
            raise UserError(
                f"{where} ends at offset {end}, but was consumed up to {self.published}. If it was deleted and "
                "made again, its new reports would pass for old ones: use a new `prefix`, and `episignal import`."
            )
        if self.offset > end:
            raise UserError(
                f"Redis has read {where} up to offset {self.offset}, which is past its end. If Kafka was restored "
                "from an older copy, run `episignal rebuild --discard`. If not, check the servers and the `prefix`."
            )
        if start > self.offset and self.name != "intake":
            raise UserError(
                f"The state needs {where} from offset {self.offset}, but retention has removed all before {start}. "
                "Restore a later copy of Redis, or start again under a new `prefix` and `episignal import`."
            )
        if start > (read := max(self.offset, self.published)) > 0:
            log.error("Retention removed offsets %d to %d of %s unread. Send them again.", read, start - 1, where)


async def find_partition_count(kafka: Kafka, store: Store) -> int:
    """How many partitions cases and areas are spread over: as at the first start, whatever was added since."""
    fewest = min([len(await kafka.partitions(topic)) for topic in _KEYED_TOPICS])
    (stored,) = await asyncio.to_thread(store.get, [("layout", "partitions")])
    partition_count = int(stored) if stored else await _logged_partition_count(kafka) or fewest
    if partition_count > fewest:
        raise UserError(
            f"The topics {', '.join(map(kafka.name, _KEYED_TOPICS))} need {partition_count} partitions, and one has "
            f"only {fewest}. Was it deleted? Restore Kafka, or start again under a new `prefix` and `episignal import`."
        )
    return partition_count


async def _logged_partition_count(kafka: Kafka) -> int | None:
    async with contextlib.aclosing(kafka.read_all(await kafka.partitions("cases"))) as batches:
        async for records in batches:
            for packet in packets_of(records):
                return packet.partitions
    return None
