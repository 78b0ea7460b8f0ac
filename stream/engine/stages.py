"""The stages as Kafka sees them: records of one partition in, messages and state changes out."""

from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from typing import Protocol

import msgspec
from msgspec import structs

from schemas.signal import Signal
from stream.config.plan import Plan
from stream.config.topics import READS, ServiceName
from stream.engine.dead_letters import dead_letter
from stream.engine.detection.detection import Detection
from stream.engine.intake.intake import Intake
from stream.engine.items import AreaChanges, DayClosed, Item
from stream.engine.ledger.ledger import Ledger
from stream.engine.messages import MOST_BYTES, Message, letter_message
from stream.engine.packets import (
    ANNOUNCING,
    EXPEDITING,
    NotAPacketError,
    Output,
    Packet,
    Part,
    pack,
    packet_of,
    without_repeats,
)
from stream.engine.records import Record
from stream.state.store import Store, Writes
from stream.state.stored_hash import StoredHash


class Stage(Protocol):
    since: int
    """As in a packet, for the last batch."""

    def process(
        self, records: Sequence[Record], now: datetime, rebuilding: bool = False, left_out: Collection[Part] = ()
    ) -> list[Message]:
        """`rebuilding` is for records whose output is published already."""

    def parts(self, records: Sequence[Record]) -> tuple[list[Part], dict[Part, str]]:
        """The parts of a batch that can be read, and the others with the cause."""

    def flush(self, writes: Writes) -> None:
        """Add every change of state since the last flush."""


class IntakeStage:
    def __init__(self, plan: Plan, store: Store, partition: int, partitions: int) -> None:
        self.intake = Intake(plan, store, plan.config.prefix + READS["intake"], partition)
        self._area_changes = AreaChanges(dict(plan.geography.changes))
        self._announced = StoredHash.load(store, "announced", AreaChanges)
        self._partition, self._partitions, self.since = partition, partitions, 0

    def process(
        self, records: Sequence[Record], now: datetime, rebuilding: bool = False, left_out: Collection[Part] = ()
    ) -> list[Message]:
        outputs, letters = self.intake.accept_each(
            [one for one in records if Part(one.offset) not in left_out] if left_out else records
        )
        if rebuilding:
            self._announced.clear()
        if rebuilding or not records:
            return []
        self.since = records[0].timestamp
        packets = pack("cases", outputs, self._partition, self._partitions, self.since)
        return [*self._announce(records[0].offset), *packets, *map(letter_message, letters)]

    def _announce(self, offset: int) -> Iterable[Message]:
        """Area codes decide a case's partition, so they go in the log: a stage that runs again then routes alike."""
        was = self._announced.get("area_changes", None if offset else AreaChanges({}))
        if was != self._area_changes or not offset:
            self._announced["area_changes"] = self._area_changes
        outputs = [] if was == self._area_changes else [(offset, [self._area_changes])]
        return pack("cases", outputs, ANNOUNCING + self._partition, self._partitions, self.since)

    def parts(self, records: Sequence[Record]) -> tuple[list[Part], dict[Part, str]]:
        return [Part(record.offset) for record in records], {}

    def flush(self, writes: Writes) -> None:
        self.intake.flush(writes)
        self._announced.flush(writes)


class LedgerStage:
    def __init__(self, plan: Plan, store: Store, partition: int, partitions: int) -> None:
        self._ledger = Ledger(plan, store, partitions, codes_from_log=True)
        self._packets = _PacketReader(store, partitions)
        self.parts = self._packets.parts
        self._partition, self._partitions, self.since = partition, partitions, 0

    def process(
        self, records: Sequence[Record], now: datetime, rebuilding: bool = False, left_out: Collection[Part] = ()
    ) -> list[Message]:
        ledger, packets = self._ledger, self._packets.unseen(records, left_out)
        ledger.prefetch(item for packet in packets.values() for item in packet.items)
        recount = ledger.announce_layout() if packets and not rebuilding else []
        outputs = [(offset, self._apply(packet)) for offset, packet in packets.items()]
        letters = ledger.take_dead_letters()
        if rebuilding or not packets:
            return []
        self.since = min(packet.since for packet in packets.values())
        # It follows from the config and not from a record, so it is numbered apart, after the detector's partitions.
        announced = self._pack([(min(packets), recount)], 2 * self._partitions + self._partition) if recount else []
        return [*announced, *self._pack(outputs, self._partition), *map(letter_message, letters)]

    def _apply(self, packet: Packet) -> list[Item]:
        apply = self._ledger.apply_copies if packet.upstream >= EXPEDITING else self._ledger.apply
        return apply(packet.upstream % ANNOUNCING, packet.items)

    def _pack(self, outputs: Iterable[Output], upstream: int) -> list[Message]:
        return list(pack("case-changes", outputs, upstream, self._partitions, self.since))

    def flush(self, writes: Writes) -> None:
        self._ledger.flush(writes)
        self._packets.seen.flush(writes)


class DetectorStage:
    def __init__(self, plan: Plan, store: Store, partition: int, partitions: int) -> None:
        self.detection = Detection(plan, store, with_context=True, partition=partition, partitions=partitions)
        self._packets, self._partitions = _PacketReader(store, partitions), partitions
        self.parts = self._packets.parts
        self._topic, self._partition, self.since = plan.config.prefix + READS["detector"], partition, 0
        self._reported: set[str] = set()
        """The detectors whose failure has had a dead letter since the last close."""

    def process(
        self, records: Sequence[Record], now: datetime, rebuilding: bool = False, left_out: Collection[Part] = ()
    ) -> list[Message]:
        detection, packets = self.detection, self._packets.unseen(records, left_out).values()
        detection.rebuilding = rebuilding
        if self._reported and any(type(item) is DayClosed for packet in packets for item in packet.items):
            self._reported.clear()
            detection.failures.clear()
        detection.prefetch(item for packet in packets for item in packet.items)
        signals = [signal for packet in packets for signal in detection.apply(packet.upstream, packet.items, now)]
        signals += detection.check(now)
        self.since = min((packet.since for packet in packets), default=self.since)
        messages = [
            Message("signals", self._partition, signal.area.encode(), _encode(signal), (signal.detector, signal.status))
            for signal in signals
        ]
        if (shared := detection.take_shared()) and not rebuilding:
            # Numbered after the ledger's partitions, which also write to this topic.
            upstream = self._partitions + self._partition
            messages += pack("case-changes", [(records[-1].offset, shared)], upstream, self._partitions, self.since)
        for detector in sorted(detection.failures.keys() - self._reported):
            self._reported.add(detector)
            cause = detection.failures[detector]
            letter = dead_letter(records[-1], self._topic, self._partition, "detector", "detector_failed", cause)
            messages.append(letter_message(letter))
        return messages

    def flush(self, writes: Writes) -> None:
        self.detection.flush(writes)
        self._packets.seen.flush(writes)


STAGES: dict[ServiceName, type[IntakeStage | LedgerStage | DetectorStage]] = {
    "intake": IntakeStage,
    "ledger": LedgerStage,
    "detector": DetectorStage,
}


def _plain(value: object) -> object:
    """A detector's evidence may hold NumPy's numbers, or anything else, and its signal must still go out."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


encode_signal = msgspec.json.Encoder(enc_hook=_plain).encode


def _encode(signal: Signal) -> bytes:
    value = encode_signal(signal)
    if len(value) > MOST_BYTES:
        # Kafka would refuse it for ever, and the signal matters more than its evidence.
        return msgspec.json.encode(structs.replace(signal, evidence={"too_large": True}, context=None))
    return value


class _PacketReader:
    def __init__(self, store: Store, partitions: int) -> None:
        self.seen, self._partitions = StoredHash.load(store, "positions", tuple[int, int]), partitions

    def unseen(self, records: Iterable[Record], left_out: Collection[Part]) -> dict[int, Packet]:
        """By offset, each packet that has something new, with only that."""
        packets = {}
        for record in records:
            if Part(record.offset) not in left_out:
                skip = {part.item for part in left_out if part.offset == record.offset and part.item is not None}
                if (packet := without_repeats(self._read(record), self.seen, skip)).items:
                    packets[record.offset] = packet
        return packets

    def parts(self, records: Sequence[Record]) -> tuple[list[Part], dict[Part, str]]:
        parts, unreadable = [], {}
        for record in records:
            try:
                parts += [Part(record.offset, at) for at in range(len(self._read(record).items))]
            except NotAPacketError as error:
                unreadable[Part(record.offset)] = str(error)
        return parts, unreadable

    def _read(self, record: Record) -> Packet:
        packet = packet_of(record)
        if packet.partitions != self._partitions:
            raise NotAPacketError("It is from a deployment with another number of partitions.")
        return packet
