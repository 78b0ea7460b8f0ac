"""One series' day counts by township: a field lists the townships, and each other field holds a week."""

import struct
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, chain
from sys import intern

import numpy as np
from msgspec import msgpack

from detectors.history import WEEK
from detectors.stats.numeric import Ints
from schemas.case import Day
from stream.state.store import Writes

_NAMES = "names"
_MOST_WEEKS_APART = 12
_CELL = struct.Struct("<ii")
"""A week is a run of these: 7 times a township's number plus the day of the week, and its cases.

So a year of many series becomes one array without a loop over its cells.
"""


class TownshipCounts:
    __slots__ = ("_ends", "_first", "_joined", "_name", "_names_stored", "_numbers", "_packed", "_unflushed", "names")

    def __init__(self, name: str, stored: dict[str, bytes]) -> None:
        self._name = name
        self.names: list[str] = list(map(intern, msgpack.decode(stored[_NAMES]))) if _NAMES in stored else []
        """Every township that has had a case, by its number."""
        self._numbers = {township: number for number, township in enumerate(self.names)}
        self._names_stored = len(self.names)
        self._unflushed: dict[int, dict[int, int] | None] = {}
        """The weeks that the next flush writes. Those that are being added to have their cases by cell."""
        self._join({int(week): value for week, value in stored.items() if week != _NAMES})

    def _join(self, packed: Mapping[int, bytes]) -> None:
        """Most weeks have a few cells and never change again. An object for each would double their memory."""
        self._first = min(packed, default=0)
        weeks = [packed.get(week, b"") for week in range(self._first, max(packed, default=-1) + 1)]
        self._joined, self._ends = b"".join(weeks), array("I", accumulate(map(len, weeks), initial=0))
        self._packed: dict[int, bytes] = {}
        """The weeks that have changed since."""

    def _weeks(self, before: int = 1 << 30) -> Iterator[int]:
        """Those that have cases. One may come twice."""
        joined = range(self._first, min(self._first + len(self._ends) - 1, before))
        return filter(self.packed, chain(filter(before.__gt__, {*self._packed, *self._unflushed}), joined))

    def add(self, day: Day, township: str, cases: int) -> None:
        week, weekday = divmod(day, WEEK)
        if (counts := self._unflushed.get(week)) is None:
            counts = self._unflushed[week] = dict(self._cells_of(week))
        self._packed.pop(week, None)
        cell = self._number_of(township) * WEEK + weekday
        if total := counts.pop(cell, 0) + cases:
            counts[cell] = total

    def add_table(self, first: Day, townships: Sequence[str], table: Ints) -> None:
        """Add a row of consecutive days for each of some different townships."""
        days, lines = np.nonzero(table.T)
        weeks, weekdays = np.divmod(first + days, WEEK)
        numbers = np.array(list(map(self._number_of, townships)))
        cells = np.column_stack([numbers[lines] * WEEK + weekdays, table[lines, days]]).astype("<i4")
        starts = np.flatnonzero(np.diff(weeks, prepend=-1)).tolist()
        for week, start, end in zip(weeks[starts].tolist(), starts, [*starts[1:], None], strict=False):
            earlier = list(self._cells_of(week))
            self._packed[week], self._unflushed[week] = cells[start:end].tobytes(), None
            for cell, cases in earlier:
                self.add(week * WEEK + cell % WEEK, self.names[cell // WEEK], cases)

    def _number_of(self, township: str) -> int:
        if (number := self._numbers.get(township)) is None:
            number = self._numbers[township] = len(self.names)
            self.names.append(intern(township))
        return number

    def absorb(self, other: "TownshipCounts") -> None:
        for day, township, cases in other.all_cells():
            self.add(day, township, cases)

    def all_cells(self) -> list[tuple[Day, str, int]]:
        weeks = sorted(self._weeks())
        return self.cells(weeks[0] * WEEK, (weeks[-1] + 1) * WEEK - 1) if weeks else []

    def rename(self, changes: Mapping[str, str]) -> bool:
        """Whether any cases have moved."""
        moved = [] if changes.keys().isdisjoint(self.names) else [c for c in self.all_cells() if c[1] in changes]
        for day, township, cases in moved:
            self.add(day, township, -cases)
            self.add(day, changes[township], cases)
        return bool(moved)

    def total(self, first: Day, last: Day) -> Counter[str]:
        totals = [0] * len(self.names)
        for week in range(first // WEEK, last // WEEK + 1):
            earliest, latest = first - week * WEEK, last - week * WEEK
            for cell, cases in self._cells_of(week):
                if earliest <= cell % WEEK <= latest:
                    totals[cell // WEEK] += cases
        return Counter({township: cases for township, cases in zip(self.names, totals, strict=True) if cases})

    def cells(self, first: Day, last: Day) -> list[tuple[Day, str, int]]:
        return [
            (day, self.names[cell // WEEK], cases)
            for week in range(first // WEEK, last // WEEK + 1)
            for cell, cases in self._cells_of(week)
            if first <= (day := week * WEEK + cell % WEEK) <= last
        ]

    def packed(self, week: int) -> bytes:
        if week in self._packed:
            return self._packed[week]
        if (counts := self._unflushed.get(week)) is not None:
            self._packed[week] = struct.pack(f"<{2 * len(counts)}i", *chain.from_iterable(counts.items()))
            return self._packed[week]
        at, ends = week - self._first, self._ends
        return self._joined[ends[at] : ends[at + 1]] if 0 <= at < len(ends) - 1 else b""

    def forget_before(self, day: Day) -> None:
        for week in list(self._weeks(day // WEEK)):
            self._packed[week], self._unflushed[week] = b"", None
        if len(self._packed) > _MOST_WEEKS_APART:
            self._join({week: self.packed(week) for week in self._weeks()})

    def flush(self, writes: Writes) -> None:
        if not self._unflushed:
            return
        fields = writes.setdefault(self._name, {})
        fields.update({str(week): self.packed(week) or None for week in self._unflushed})
        self._unflushed = {}
        # The list goes with the last week, so that a series that has ended leaves nothing behind.
        if (listed := len(self.names) if any(self._weeks()) else 0) != self._names_stored:
            fields[_NAMES], self._names_stored = msgpack.encode(self.names) if listed else None, listed

    def _cells_of(self, week: int) -> Iterable[tuple[int, int]]:
        changed = self._unflushed.get(week)
        return _CELL.iter_unpack(self.packed(week)) if changed is None else changed.items()


def table_of(parts: Sequence[tuple[TownshipCounts, Ints, int]], last: Ints, steps: int, step: int) -> Ints:
    """The cases in steps of days back from each part's `last`.

    A part is some counts, the line for each of their `names`, and how many lines it has in all.
    """
    weeks = (steps * step + WEEK - 2) // WEEK + 1
    latest = (last // WEEK).tolist()
    packed = [
        part[0].packed(week) for part, end in zip(parts, latest, strict=True) for week in range(end, end - weeks, -1)
    ]
    sizes = np.fromiter(map(len, packed), np.int64, len(packed)) // _CELL.size
    cells, cases = np.frombuffer(b"".join(packed), "<i4").reshape(-1, 2).T
    numbers, weekdays = np.divmod(cells, WEEK)

    named, heights = np.array([(len(lines), height) for _, lines, height in parts]).T
    lines = np.concatenate([part[1] for part in parts]) + (heights.cumsum() - heights).repeat(named)
    line = lines[(named.cumsum() - named).repeat(weeks).repeat(sizes) + numbers]
    column = ((last[:, None] % WEEK + WEEK * np.arange(weeks)).ravel().repeat(sizes) - weekdays) // step
    inside = (column >= 0) & (column < steps)
    table = np.bincount((line * steps + column)[inside], cases[inside], heights.sum() * steps)
    return table.astype(np.int64).reshape(-1, steps)
