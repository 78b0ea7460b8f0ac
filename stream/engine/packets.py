"""The messages between stages: many items in each, numbered so that the next stage can drop a repeat."""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, MutableMapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import msgspec
from msgspec import Struct, field, structs

from stream.config.topics import Topic
from stream.engine.items import (
    CaseChange,
    HeartbeatProbe,
    InstitutionCase,
    Item,
    NearbyCases,
    Removal,
    ReplaceCounts,
    Revision,
    SharedHistory,
    partition_of,
)
from stream.engine.messages import MOST_BYTES, Message
from stream.engine.records import Record

PACKET_VERSION = 3
_ITEMS_A_PACKET = 2000
_OF_ONE_REPORT = frozenset({Revision, Removal, CaseChange, InstitutionCase, NearbyCases, HeartbeatProbe})
"""What a report leads to. A tick or an import goes to every partition, and must reach all of them or none."""

ANNOUNCING = 1_000_000
"""Added to the number of a partition of intake when it announces its config, which follows from no record."""
EXPEDITING = 2 * ANNOUNCING
"""Added to it for the copies of grave cases that it sends ahead of a flood."""
_END_OF_RECORD = 999_999_999

ItemPosition = tuple[int, int]
"""The offset of the input record that led to an item, and its number among that record's items."""
Output = tuple[int, Sequence[Item]]
"""An input record's offset, and the items that it led to."""


class Packet(Struct, frozen=True):
    """Items from one partition of the stage before."""

    version: int
    partitions: int
    """How many partitions cases and areas are spread over. It never changes, even if topics are given more."""
    upstream: int = field(name="sender")
    """The partition of the stage before that sent it."""
    position: ItemPosition
    """That of its last item, or the end of that item's record if it has no more for this partition.

    A record that is processed again under another config may lead to more items, which are repeats all the same.
    """
    since: int
    """When the earliest message behind it was published on `case-reports`, in milliseconds since 1970."""
    items: list[Item]
    positions: list[ItemPosition] = []
    """One for each item, whatever batch it was in. Version 1 had none, since it never repeated part of a packet."""


class Part(NamedTuple):
    """The least that can be set aside: a message, or one item of a packet."""

    offset: int
    item: int | None = None


def pack(topic: Topic, outputs: Iterable[Output], upstream: int, partitions: int, since: int) -> Iterator[Message]:
    for partition, (items, positions) in enumerate(_route(outputs, partitions)):
        start, size = 0, _ITEMS_A_PACKET
        while start < len(items):
            some, at = items[start : start + size], positions[start : start + size]
            last = at[-1] if start + size < len(items) else (at[-1][0], _END_OF_RECORD)
            value = msgspec.json.encode(Packet(PACKET_VERSION, partitions, upstream, last, since, some, at))
            if len(value) > MOST_BYTES and size > 1:
                size //= 2
            else:
                yield Message(topic, partition, None, value, idempotent=_OF_ONE_REPORT.issuperset(map(type, some)))
                start += size


def _route(outputs: Iterable[Output], partitions: int) -> list[tuple[list[Item], list[ItemPosition]]]:
    shares: list[tuple[list[Item], list[ItemPosition]]] = [([], []) for _ in range(partitions)]
    for offset, items in outputs:
        for number, item in enumerate(items):
            if type(item) is Revision:
                to = [shares[partition_of(item.case.case_id, partitions)]]
            elif type(item) is Removal:
                to = [shares[partition_of(item.case_id, partitions)]]
            elif type(item) is CaseChange or type(item) is ReplaceCounts or type(item) is NearbyCases:
                to = [shares[partition_of(item.area, partitions)]]
            elif type(item) is InstitutionCase and item.to:
                to = [shares[partition] for partition in item.to]
            elif type(item) is SharedHistory:
                to = [shares[item.to]]
            elif type(item) is HeartbeatProbe:
                to = [shares[item.number % partitions]]
            else:
                to = shares
            for share, positions in to:
                share.append(item)
                positions.append((offset, number))
    return shares


_decode = msgspec.json.Decoder(Packet).decode


class NotAPacketError(ValueError):
    pass


def packet_of(record: Record) -> Packet:
    try:
        packet = _decode(record.value or b"")
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raise NotAPacketError("It is not one of episignal's packets.") from None
    if not 1 <= packet.version <= PACKET_VERSION:
        raise NotAPacketError("It is from a later version of episignal.")
    # A copy, or another program's packet, could make all that its upstream says later look like a repeat.
    if not record.source:
        raise NotAPacketError("No stage of episignal sent it.")
    return packet


def packets_of(records: Iterable[Record]) -> Iterator[Packet]:
    """Other messages are passed over. The stage that reads the topic raises the alarm for them."""
    for record in records:
        with suppress(NotAPacketError):
            yield packet_of(record)


def without_repeats(packet: Packet, seen: MutableMapping[str, ItemPosition], skip: Collection[int] = ()) -> Packet:
    """The packet with only its new items, less those numbered in `skip`. `seen` has each upstream's last position."""
    last = seen.get(str(packet.upstream), (-1, 0))
    if packet.position <= last:
        return structs.replace(packet, items=[])
    seen[str(packet.upstream)] = packet.position
    if not (first := bisect_right(packet.positions, last)) and not skip:
        return packet
    return structs.replace(packet, items=[one for at, one in enumerate(packet.items) if at >= first and at not in skip])
