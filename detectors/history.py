"""What a detector may look at, whether it comes from Redis or from a file."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from detectors.cases_by_institution import CasesByInstitution
from detectors.cases_by_setting import CasesBySetting, Kind
from detectors.stats.concentration import Patient, groups_of
from detectors.stats.day_counts import DayCounts
from detectors.stats.numeric import Bools, Ints
from schemas.case import Case, Day
from schemas.geography import Geography, Level, Township
from schemas.settings.directory import Directory, catchment

WEEK = 7
REGION_DAYS = 26 * WEEK
CACHED_FIT_DAYS = 6 * WEEK
"""An older entry of `History.cached_fits` is unlikely to be read again, and can always be made anew."""
_LAST_DAY = 1 << 30
_INDEXES_KEPT = 32


class Series(NamedTuple):
    disease: str
    area: str
    level: Level = "county"


class Exclusion(NamedTuple):
    """A period that no baseline learns from."""

    first: Day
    last: Day
    applies_to: Callable[[Series], bool]


def region_of(geography: Geography, series: Series) -> Series | None:
    """The series with which a county's is compared: that of its prefecture."""
    prefecture = geography.parents(series.area).prefecture if series.level == "county" else None
    return Series(series.disease, prefecture, "prefecture") if prefecture else None


def included_spans(history: "History", row: int, first: Day, last: Day) -> list[tuple[Day, Day]]:
    """The first and last days of what remains of a period without the series' excluded ones."""
    spans = [(first, last)]
    for period in history.exclusions:
        if period.applies_to(history.series[row]):
            sides = (((a, min(b, period.first - 1)), (max(a, period.last + 1), b)) for a, b in spans)
            spans = [(a, b) for pair in sides for a, b in pair if a <= b]
    return spans


class History(Protocol):
    """The counts and cases of many series, each known by its row."""

    geography: Geography
    series: list[Series]
    counts: DayCounts
    known_from: Ints
    """Each row's first known day. The days before it are unknown, never zero."""

    @property
    def exclusions(self) -> Sequence[Exclusion]: ...

    def region_counts(self, rows: Ints, last: Ints, length: int) -> Ints:
        """Cases in the whole of each row's `region_of`, in the `length` days up to each of a row of days.

        They are complete up to the last closed day, and go back `REGION_DAYS`. A row with no region has none.
        """

    def region_known_from(self, rows: Ints) -> Ints:
        """The first day that is known in all the counties of each row's region."""

    def counties(self, row: int, first: Day, last: Day) -> Mapping[str, int]:
        """The cases of a prefecture or a province by county, over these days."""

    def townships(self, row: int, first: Day, last: Day) -> Mapping[str, int]:
        """The cases by township over these days, leaving out those of no township."""

    def cases(self, row: int, first: Day, last: Day) -> Sequence[Case]:
        """The cases of these days, in no fixed order."""

    def patients(self, row: int, first: Day, last: Day) -> Sequence[Case | Patient]:
        """As `cases`, but quicker where whole cases would have to be made."""

    def earlier_groups(self, row: int, before: Day) -> Mapping[str, int]:
        """The cases before a day by age group and occupation, as `groups_of` counts them. The latest weigh most."""

    def cases_in_settings(self, row: int, first: Day, last: Day) -> Sequence[Case]:
        """Those of `cases` that name an institution, a village or a household."""

    def settings(self, row: int, kind: Kind, first: Day, last: Day) -> CasesBySetting:
        """The cases of these days at least, by setting. Institutions are those of the county's whole prefecture."""

    def township_codes(self, row: int) -> Sequence[str]:
        """The geography's townships of the county, then any others that a case has named, all in order of code."""

    def township_table(self, rows: Ints, last: Ints, steps: int, step: int = 1) -> Ints:
        """A table row for each of the rows' `township_codes`: its cases in steps of days, back from `last`."""

    def nearby(self, row: int, townships: Sequence[Township], last: Day, days: int) -> Ints:
        """A table row for each township of the row's region: its cases by day, back from `last`.

        Another county's are left empty unless all of these days are known there, or they would seem to surge.
        """

    def cached_fits(self, row: int) -> dict[Day, Any]:
        """A cache of what was fitted to the counts up to a day. An entry is dropped when those counts change."""


def in_a_setting(case: Case) -> bool:
    return bool(case.institution or case.village or case.household)


def listed_first(geography: Geography, county: str, named: Iterable[str]) -> list[str]:
    listed = [township.code for township in geography.counties.get(county, ())]
    return [*listed, *sorted(set(named).difference(listed))]


@dataclass(frozen=True)
class Points:
    """The questions put to a detector: does series `rows[i]` signal on `days[i]`?

    The history may hold later days too, which a detector must not read.
    """

    history: History
    rows: Ints
    days: Ints
    final: bool = True
    """False while a point's day is still under way, and will be tested again."""
    only_changed: bool = False
    """Whether the settings that have gained no case since the last check may be passed over."""

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Ints | Bools | slice) -> "Points":
        return replace(self, rows=self.rows[which], days=self.days[which])

    def earlier(self, days: int) -> "Points":
        return replace(self, days=self.days - days)

    def series(self, index: int) -> Series:
        return self.history.series[int(self.rows[index])]

    @cached_property
    def known_from(self) -> Ints:
        return self.history.known_from[self.rows]

    @cached_property
    def rolling(self) -> Ints:
        """Each point's cases in the 7 days up to its day."""
        return self.window(self.days, WEEK)

    def window(self, last: ArrayLike, length: int | Ints) -> Ints:
        """Cases in the `length` days up to `last`: one day for each point, or a row of days for each."""
        ends = np.asarray(last)
        return self.history.counts.window(self.rows.reshape(-1, *[1] * (ends.ndim - 1)), ends, length)

    def excluded(self, last: Ints, length: int) -> Bools:
        """Whether the `length` days up to `last` touch an excluded period. `last` has a row of days for each point."""
        touches = np.zeros(last.shape, dtype=np.bool_)
        for period in self.history.exclusions:
            rows, which = np.unique(self.rows, return_inverse=True)
            applies = np.array([period.applies_to(self.history.series[row]) for row in rows.tolist()], dtype=np.bool_)
            touches |= applies[which, None] & (last >= period.first) & (last - length < period.last)
        return touches

    def usable(self, last: Ints, length: int) -> Bools:
        """Whether a long baseline may learn from those days: they are all known, and none is excluded."""
        return np.asarray((last - length + 1 >= self.known_from[:, None]) & ~self.excluded(last, length))


class FixedHistory:
    """A history that is all there at once, given as arrays with an entry for each case, or for each count."""

    def __init__(
        self,
        series: list[Series],
        known_from: Ints,
        geography: Geography,
        rows: Ints,
        days: Ints,
        townships_at: Callable[[Ints], Sequence[str | None]],
        cases_at: Callable[[Ints], Sequence[Case]] | None,
        weights: Ints | None = None,
        may_name_setting: Callable[[Ints], Bools] | None = None,
    ) -> None:
        """The functions take positions in `rows`, and are called only if a detector needs them.

        `weights` are the cases that each entry stands for, if not one. `may_name_setting` only saves time.
        Counts that have no details have no `cases_at`.
        """
        self.series, self.known_from, self.geography = series, known_from, geography
        self.exclusions: Sequence[Exclusion] = ()
        self.names_institutions = False
        """Whether a county may have an institution with cases, though it has none of its own."""
        self.counts = DayCounts()
        self.counts.reserve(len(series))
        self.counts.add_cases(rows, days, weights)
        self._rows, self._days, self._weights = rows, days, weights
        self._townships_at, self._may_name_setting = townships_at, may_name_setting
        self._cases_at = cases_at or (lambda _: ())
        self._directory = Directory(geography)
        self._settings: dict[tuple[str, str, str], tuple[Day, Day, CasesBySetting | None]] = {}
        self._codes: dict[int, list[str]] = {}
        self._cached_fits: dict[int, dict[Day, Any]] = defaultdict(dict)

    @classmethod
    def of(cls, cases: Sequence[Case], known_from: Day, geography: Geography | None = None) -> "FixedHistory":
        """The counties' series of these cases, in sorted order."""
        series = sorted({Series(case.disease, case.county) for case in cases})
        row_of = {(one.disease, one.area): row for row, one in enumerate(series)}
        history = cls(
            series,
            np.full(len(series), known_from),
            geography or Geography(),
            np.array([row_of[case.disease, case.county] for case in cases], dtype=np.int64),
            np.array([case.day for case in cases], dtype=np.int64),
            lambda positions: [cases[position].township for position in positions],
            lambda positions: [cases[position] for position in positions],
        )
        history.names_institutions = any(case.institution for case in cases)
        return history

    def sum_counties(self) -> None:
        """Give each series above the county the counts of its counties."""
        for row, series in enumerate(self.series):
            if series.level != "county":
                self.counts.add_rows(row, self._county_rows[series])

    def region_counts(self, rows: Ints, last: Ints, length: int) -> Ints:
        numbers, totals = self._regions
        return totals.window(numbers[rows, None], last, length) * (numbers[rows, None] > 0)

    def region_known_from(self, rows: Ints) -> Ints:
        numbers = self._regions[0]
        latest = np.zeros(numbers.max(initial=0) + 1, dtype=np.int64)
        np.maximum.at(latest, numbers, self.known_from)
        return np.where(numbers[rows] > 0, latest[numbers[rows]], self.known_from[rows])

    def patients(self, row: int, first: Day, last: Day) -> Sequence[Case | Patient]:
        return self.cases(row, first, last)

    def earlier_groups(self, row: int, before: Day) -> Mapping[str, int]:
        return self._groups(row, before - 365, before - 1)

    def _groups(self, row: int, first: Day, last: Day) -> Mapping[str, int]:
        return groups_of(self.patients(row, first, last))

    def counties(self, row: int, first: Day, last: Day) -> Mapping[str, int]:
        rows = self._county_rows.get(self.series[row], [])
        counts = self.counts.window(np.array(rows, dtype=np.int64), last, last - first + 1).tolist()
        return {self.series[own].area: cases for own, cases in zip(rows, counts, strict=True) if cases}

    def townships(self, row: int, first: Day, last: Day) -> Mapping[str, int]:
        positions = self._positions(row, first, last)
        if self._weights is None:
            return Counter(filter(None, self._townships_at(positions)))
        cases = Counter[str]()
        for township, weight in zip(self._townships_at(positions), self._weights[positions].tolist(), strict=True):
            if township:
                cases[township] += weight
        return cases

    def cases(self, row: int, first: Day, last: Day) -> Sequence[Case]:
        return self._cases_at(self._positions(row, first, last))

    def cases_in_settings(self, row: int, first: Day, last: Day) -> Sequence[Case]:
        positions = self._positions(row, first, last)
        if self._may_name_setting:
            positions = positions[self._may_name_setting(positions)]
        return list(filter(in_a_setting, self._cases_at(positions))) if len(positions) else []

    def settings(self, row: int, kind: Kind, first: Day, last: Day) -> CasesBySetting:
        disease, county, _ = self.series[row]
        key = (kind, disease, catchment(self.geography, county) if kind == "institution" else county)
        kept_first, kept_last, index = self._settings.pop(key, (_LAST_DAY, 0, None))
        if index is None or first < kept_first or last > kept_last:
            kept_first, kept_last = first, last
            if kind == "institution":
                cases = (
                    case for one in self._catchment_rows[key[1:]] for case in self.cases_in_settings(one, first, last)
                )
                index = CasesByInstitution(self._directory, cases)
            else:
                read = self.cases if kind in ("township", "county") else self.cases_in_settings
                index = CasesBySetting(kind, self._directory, read(row, first, last))
        self._settings[key] = kept_first, kept_last, index
        if len(self._settings) > _INDEXES_KEPT:
            del self._settings[next(iter(self._settings))]
        return index

    def township_codes(self, row: int) -> Sequence[str]:
        if row not in self._codes:
            positions = self._positions(row, 0, _LAST_DAY)
            named = self._townships_at(positions)
            codes = self._codes[row] = listed_first(self.geography, self.series[row].area, filter(None, named))
            line_of: dict[str | None, int] = {code: line for line, code in enumerate(codes)}
            self._lines[positions] = [line_of.get(code, -1) for code in named]
        return self._codes[row]

    def township_table(self, rows: Ints, last: Ints, steps: int, step: int = 1) -> Ints:
        sizes = np.array([len(self.township_codes(row)) for row in rows.tolist()], dtype=np.int64)
        keys, order = self._index
        ends = rows.astype(np.int64) << 32 | last
        begin, end = keys.searchsorted((ends - steps * step, ends), "right")
        owner = np.repeat(np.arange(len(rows)), end - begin)
        found = np.arange(len(owner)) + (end - np.cumsum(end - begin))[owner]
        lines = self._lines[order[found]]
        cells = ((np.cumsum(sizes) - sizes)[owner] + lines) * steps + (ends[owner] - keys[found]) // step
        weights = None if self._weights is None else self._weights[order[found]][lines >= 0]
        table = np.bincount(cells[lines >= 0], weights, minlength=sizes.sum() * steps)
        return table.astype(np.int64, copy=False).reshape(-1, steps)

    def cached_fits(self, row: int) -> dict[Day, Any]:
        return self._cached_fits[row]

    def nearby(self, row: int, townships: Sequence[Township], last: Day, days: int) -> Ints:
        counties = dict.fromkeys(township.county for township in townships)
        found = (self._row_of.get(Series(self.series[row].disease, county)) for county in counties)
        rows = [other for other in found if other is not None and self.known_from[other] <= last - days + 1]
        named = [(self.series[other].area, code) for other in rows for code in self.township_codes(other)]
        line_of = {name: line for line, name in enumerate(named)}
        table = self.township_table(np.array(rows, dtype=np.int64), np.full(len(rows), last), days)
        lines = [line_of.get((township.county, township.code), -1) for township in townships]
        return np.vstack([table, np.zeros(days, dtype=np.int64)])[lines]

    @cached_property
    def _row_of(self) -> dict[Series, int]:
        return {series: row for row, series in enumerate(self.series)}

    @cached_property
    def _catchment_rows(self) -> dict[tuple[str, ...], list[int]]:
        rows = defaultdict(list)
        for row, (disease, area, level) in enumerate(self.series):
            if level == "county":
                rows[disease, catchment(self.geography, area)].append(row)
        return dict(rows)  # type: ignore[arg-type]

    @cached_property
    def _regions(self) -> tuple[Ints, DayCounts]:
        """The number of each row's region, or 0, and the counts by those numbers."""
        number_of: dict[Series | None, int] = {None: 0}
        numbers = [number_of.setdefault(region_of(self.geography, one), len(number_of)) for one in self.series]
        return np.array(numbers, dtype=np.int64), self.counts.grouped(numbers)

    @cached_property
    def _county_rows(self) -> dict[Series, list[int]]:
        """Of each series above the county."""
        rows: dict[Series, list[int]] = defaultdict(list)
        for row, (disease, area, level) in enumerate(self.series):
            prefecture, province = self.geography.parents(area) if level == "county" else (None, None)
            rows[Series(disease, prefecture or "", "prefecture")].append(row)
            rows[Series(disease, province or "", "province")].append(row)
        return rows

    @cached_property
    def _lines(self) -> Ints:
        """Each case's place in its row's `township_codes`, or -1."""
        return np.full(len(self._rows), -1, dtype=np.int32)

    @cached_property
    def _index(self) -> tuple[Ints, Ints]:
        keys = self._rows.astype(np.int64) << 32 | self._days
        order = np.argsort(keys, kind="stable")
        return keys[order], order

    def _positions(self, row: int, first: Day, last: Day) -> Ints:
        keys, order = self._index
        start, end = keys.searchsorted((int(row) << 32 | int(first), int(row) << 32 | int(last) + 1)).tolist()
        return order[start:end]
