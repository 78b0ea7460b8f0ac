"""Day counts of many series, kept as running totals so that any window costs two look-ups."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from detectors.stats.numeric import Ints
from schemas.case import Day

_SPARE_DAYS = 64


class DayCounts:
    """A row for each series. It grows to hold any row or day, and a day outside it has no cases."""

    def __init__(self) -> None:
        # Column c holds the cases before day `_origin + c`, so column 0 is all zeros.
        self._totals = np.zeros((0, 1), dtype=np.int32)
        self._origin: Day = 0
        self._rows = 0
        self._waiting: dict[Day, dict[int, int]] = {}
        """Additions by day and row, which are made together at the next read."""

    def window(self, rows: ArrayLike, last: ArrayLike, length: int | Ints) -> Ints:
        """The cases in the `length` days up to and including `last`. Rows and days broadcast."""
        self._add_waiting()
        end, starts = np.asarray(last) + (1 - self._origin), np.asarray(rows, np.int64) * self._totals.shape[1]
        return self._before(starts, end) - self._before(starts, end - length)

    def _before(self, starts: Ints, columns: Ints) -> Ints:
        # A flat index is twice as quick as a row and a column.
        return self._totals.take(starts + np.minimum(np.maximum(columns, 0), self._totals.shape[1] - 1))

    def add(self, row: int, day: Day, cases: int) -> None:
        by_row = self._waiting.setdefault(day, {})
        by_row[row] = by_row.get(row, 0) + cases

    def _add_waiting(self) -> None:
        while self._waiting:
            day, by_row = self._waiting.popitem()
            self._cover(day, day)
            self._totals[list(by_row), day - self._origin + 1 :] += np.array(list(by_row.values()), np.int32)[:, None]

    def add_run(self, row: int, first: Day, daily: ArrayLike) -> None:
        """Add to consecutive days of one series."""
        running = np.cumsum(daily)
        self._cover(first, first + len(running) - 1)
        start = first - self._origin + 1
        self._totals[row, start : start + len(running)] += running
        self._totals[row, start + len(running) :] += running[-1]

    def add_cases(self, rows: Ints, days: Ints, weights: Ints | None = None) -> None:
        """Add one case, or its weight, for each row and day given, in one pass over the whole table."""
        if len(rows):
            self._cover(int(days.min()), int(days.max()))
            cells = rows.astype(np.int64) * self._totals.shape[1] + (days - self._origin + 1)
            daily = np.bincount(cells, weights, minlength=self._totals.size).reshape(self._totals.shape)
            self._totals += daily.cumsum(axis=1, dtype=np.int32)

    def add_rows(self, row: int, others: Sequence[int]) -> None:
        self._add_waiting()
        self._totals[row] += self._totals[others].sum(axis=0, dtype=np.int32)

    def grouped(self, groups: Sequence[int]) -> "DayCounts":
        """With a row for each group, given the group of each row."""
        self._add_waiting()
        sums = DayCounts()
        sums._origin = self._origin
        sums._rows = max(groups, default=0) + 1
        sums._totals = np.zeros((sums._rows, self._totals.shape[1]), dtype=np.int32)
        for row, group in enumerate(groups):
            sums._totals[group] += self._totals[row]
        return sums

    def reserve(self, rows: int) -> None:
        """Make room for this many series."""
        if rows > len(self._totals):
            self._reshape(max(rows, len(self._totals) * 5 // 4), self._origin, self._totals.shape[1])
        self._rows = max(rows, self._rows)

    def forget_before(self, day: Day) -> None:
        self._add_waiting()
        columns = min(day - self._origin, self._totals.shape[1] - 1)
        if columns > 0:
            self._reshape(len(self._totals), self._origin + columns, self._totals.shape[1] - columns)

    def _cover(self, first: Day, last: Day) -> None:
        if self._totals.shape[1] == 1:
            self._origin = first
        end = self._origin + self._totals.shape[1]
        if first < self._origin or last + 2 > end:
            origin = first - _SPARE_DAYS if first < self._origin else self._origin
            self._reshape(len(self._totals), origin, (last + 2 + _SPARE_DAYS if last + 2 > end else end) - origin)

    def _reshape(self, rows: int, origin: Day, width: int) -> None:
        """Spare rows are never written, so the system gives them no memory."""
        old, totals = self._totals[: self._rows], np.zeros((rows, width), dtype=np.int32)
        columns = np.arange(width) + (origin - self._origin)
        used = old.take(columns, axis=1, out=totals[: self._rows], mode="clip")
        if origin > self._origin:
            used -= used[:, :1].copy()
        self._totals, self._origin = totals, origin
