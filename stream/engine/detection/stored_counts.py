"""How day counts are stored: those of the partition's own series, and the recent ones of every prefecture."""

from collections.abc import Iterable, Sequence

import numpy as np
from msgspec import msgpack
from numpy.typing import ArrayLike

from detectors.history import REGION_DAYS
from detectors.stats.day_counts import DayCounts
from detectors.stats.numeric import Ints
from schemas.case import Day
from stream.state.store import Store, Writes

BLOCK_DAYS = 32
"""Day counts are stored this many to a field, so a report rewrites one short field however long the history."""

_BLOCKS_AT_ONCE = 5000
_EMPTY_BLOCK = msgpack.encode([0] * BLOCK_DAYS)
_PREFECTURES = "regions"


class SeriesCounts(DayCounts):
    """The day counts of a partition's series, which remember the blocks that they have yet to write."""

    def __init__(self) -> None:
        super().__init__()
        self._keys: dict[int, str] = {}
        self._oldest_blocks: dict[int, int] = {}
        self._dirty_blocks: set[tuple[int, int]] = set()

    def load(self, row: int, key: str, stored: dict[str, bytes]) -> None:
        """Start a row from its hash."""
        self._keys[row] = key
        if stored:
            first, daily = decode_blocks(stored)
            self._oldest_blocks[row] = first // BLOCK_DAYS
            super().add_run(row, first, daily)

    def add(self, row: int, day: Day, cases: int) -> None:
        super().add(row, day, cases)
        self._dirty_blocks.add((row, day // BLOCK_DAYS))

    def add_run(self, row: int, first: Day, daily: ArrayLike) -> None:
        super().add_run(row, first, daily)
        blocks = (first + np.flatnonzero(daily)) // BLOCK_DAYS
        self._dirty_blocks.update((row, block) for block in set(blocks.tolist()))

    def trim(self, row: int, first_kept: Day) -> None:
        """Have the next flush remove the row's blocks that end before this day."""
        first_block = first_kept // BLOCK_DAYS
        if (oldest := self._oldest_blocks.get(row, first_block)) < first_block:
            self._dirty_blocks.update((row, block) for block in range(oldest, first_block))
            self._oldest_blocks[row] = first_block

    def flush(self, writes: Writes, first_kept: Day) -> None:
        dirty, self._dirty_blocks = np.array(list(self._dirty_blocks)), set()
        for start in range(0, len(dirty), _BLOCKS_AT_ONCE):
            self._write(writes, *dirty[start : start + _BLOCKS_AT_ONCE].T, first_kept=first_kept)

    def _write(self, writes: Writes, rows: Ints, blocks: Ints, *, first_kept: Day) -> None:
        daily = self.window(rows[:, None], blocks[:, None] * BLOCK_DAYS + np.arange(BLOCK_DAYS), 1)
        for row, block, counts in zip(rows.tolist(), blocks.tolist(), daily.tolist(), strict=True):
            kept = block >= first_kept // BLOCK_DAYS and any(counts)
            if kept and block < self._oldest_blocks.get(row, block + 1):
                self._oldest_blocks[row] = block
            writes.setdefault(f"counts:{self._keys[row]}", {})[str(block)] = msgpack.encode(counts) if kept else None


def decode_blocks(stored: dict[str, bytes]) -> tuple[Day, Ints]:
    """The first day of a hash of counts that is not empty, and the cases of each day from then."""
    numbers = list(map(int, stored))
    first = min(numbers)
    return first * BLOCK_DAYS, read_blocks([stored], range(first, max(numbers) + 1))[0]


def read_blocks(hashes: Sequence[dict[str, bytes]], blocks: range) -> Ints:
    """A row for each hash, with the days of these blocks."""
    names, size = list(map(str, blocks)), len(_EMPTY_BLOCK)
    fields = [stored.get(name, _EMPTY_BLOCK) for stored in hashes for name in names]
    # MessagePack keeps a count under 128 as that byte, so most blocks need no decoding.
    plain = b"".join([one if len(one) == size else _EMPTY_BLOCK for one in fields])
    table = np.frombuffer(plain, np.int8).reshape(-1, size)[:, -BLOCK_DAYS:].astype(np.int64)
    for number in [number for number, one in enumerate(fields) if len(one) != size]:
        table[number] = msgpack.decode(fields[number])
    return table.reshape(len(hashes), -1)


def read_daily_totals(store: Store, keys: Iterable[str], first: Day, last: Day) -> Ints:
    """The cases of these series together on each of these days. It reads no other days."""
    blocks = range(first // BLOCK_DAYS, last // BLOCK_DAYS + 1)
    totals = np.zeros((len(blocks), BLOCK_DAYS), dtype=np.int64)
    for number, value in enumerate(store.get([(f"counts:{key}", str(block)) for key in keys for block in blocks])):
        if value:
            totals[number % len(blocks)] += msgpack.decode(value)
    start = first % BLOCK_DAYS
    return totals.ravel()[start : start + max(last - first + 1, 0)]


class PrefectureCounts:
    """Every prefecture's recent day counts. Each partition holds them all, to compare its counties with them.

    A prefecture's series is known by its key, and read from the store when it is first needed. Row 0 stands for none.
    """

    def __init__(self, store: Store, allowed_lateness: int) -> None:
        self._store, self._kept_days = store, REGION_DAYS + allowed_lateness
        self._counts = DayCounts()
        self._counts.reserve(1)
        self._row_of: dict[str | None, int] = {None: 0}
        self._dirty: set[str] = set()

    def _rows(self, keys: Iterable[str | None]) -> list[int]:
        keys = list(keys)
        if new := [key for key in dict.fromkeys(keys) if key and key not in self._row_of]:
            self._counts.reserve(len(self._row_of) + len(new))
            for key, stored in zip(new, self._store.get([(_PREFECTURES, key) for key in new]), strict=True):
                row = self._row_of[key] = len(self._row_of)
                if stored:
                    self._counts.add_run(row, *msgpack.decode(stored, type=tuple[Day, list[int]]))
        return [self._row_of[key] for key in keys]

    def window(self, keys: Iterable[str | None], last: Ints, length: int) -> Ints:
        rows = np.array(self._rows(keys), dtype=np.int64)
        return self._counts.window(rows[:, None], last, length)

    def add(self, key: str, cells: Iterable[tuple[Day, int]], closed: Day) -> None:
        (row,) = self._rows([key])
        self._dirty.add(key)
        for day, cases in cells:
            if day > closed - self._kept_days:
                self._counts.add(row, day, cases)

    def add_run(self, key: str, first: Day, daily: list[int], closed: Day) -> None:
        (row,) = self._rows([key])
        self._dirty.add(key)
        skipped = max(closed - self._kept_days + 1 - first, 0)
        self._counts.add_run(row, first + skipped, daily[skipped:] or [0])

    def clear(self) -> None:
        self._dirty.update(self._store.get_all([_PREFECTURES])[0])
        self._rows(self._dirty)
        self._dirty.update(filter(None, self._row_of))
        self._counts = DayCounts()
        self._counts.reserve(len(self._row_of))

    def start_day(self, closed: Day) -> None:
        if closed % BLOCK_DAYS == 0:
            self._counts.forget_before(closed - self._kept_days)

    def flush(self, writes: Writes, closed: Day) -> None:
        if not self._dirty:
            return
        keys, self._dirty = list(self._dirty), set()
        # The counts of a day come just before it closes.
        days = np.arange(closed - self._kept_days, closed + 2)
        fields = writes.setdefault(_PREFECTURES, {})
        for key, daily in zip(keys, self._counts.window(np.array(self._rows(keys))[:, None], days, 1), strict=True):
            busy = np.flatnonzero(daily)
            fields[key] = msgpack.encode((days.item(busy[0]), daily[busy[0] :].tolist())) if len(busy) else None
