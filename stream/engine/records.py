"""Kafka messages, as the stages read them and as we publish them."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import UTC, datetime
from operator import attrgetter
from typing import NamedTuple

from schemas.report import YEARS

_LAST_MILLISECOND = datetime(YEARS[-1], 1, 1, tzinfo=UTC).timestamp() * 1000


class Record(NamedTuple):
    offset: int
    timestamp: int
    """Milliseconds since 1970."""
    value: bytes | None
    event: bytes | None = None
    """The header that tells our own events from reports."""
    source: bytes | None = None
    """The header of a stage's output, which says from how far into its input it came."""
    first_published: bytes | None = None
    """The header of a report that is sent again."""
    reporter_area: str | None = None
    key: bytes | None = None
    """Only of a tombstone, which says nothing else."""
    sender: str | None = None

    @property
    def published_at(self) -> datetime:
        return datetime.fromtimestamp(min(max(self.timestamp, 0), _LAST_MILLISECOND) / 1000, UTC)

    @property
    def first_timestamp(self) -> int:
        first = self.first_published
        return min(int(first[:20]), self.timestamp) if first and first.isdigit() else self.timestamp


def from_offset(records: Sequence[Record], offset: int) -> Sequence[Record]:
    """Those at or after the offset, of records that are in order."""
    return records[bisect_left(records, offset, key=attrgetter("offset")) :]


class Event(NamedTuple):
    """A message to publish on `case-reports`."""

    key: str
    value: bytes | None
    kind: bytes | None = None
    """The `episignal-event` header. A live report has none."""
    first_published: int | None = None
    """The timestamp of its original, if it is sent again."""
    reporter_area: str | None = None
    sender: str | None = None
