"""A copy in memory of every county's day counts, from which any area and period is a sum."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from typing import Any

import numpy as np

from detectors.history import WEEK, Series
from detectors.stats.numeric import Floats, Ints
from schemas.case import Day
from schemas.errors import UserError
from stream.config.plan import Plan
from stream.counts.stored import DailyTable, StoredCounts, stores_in_use
from stream.state.store import Store

_FEWEST_TO_CACHE = 100
"""The totals of more counties than this are worked out once."""


class NoDayClosedError(UserError):
    pass


@dataclass
class DiseaseCounts:
    """A row for each county that has had the disease."""

    counties: Ints
    """Each row's place in `Snapshot.counties`."""
    daily: DailyTable
    known_from: Ints
    """The first known day of each of `Snapshot.counties`."""
    band: Floats
    """Each row's `bands.band` for the last 7 closed days, where it is `assessed`."""
    assessed: np.ndarray[Any, np.dtype[np.bool_]]


class Snapshot:
    """Its days run from `first` to the day under way, which is the one after `closed`."""

    def __init__(
        self,
        plan: Plan,
        stores: list[Store],
        now: datetime,
        tables: tuple[list[str], dict[str, DiseaseCounts]] | None = None,
    ) -> None:
        """With `tables`, which are the `counties` and `diseases` of an earlier one, no counts are read."""
        self.offsets = [store.progress().offset for store in stores]
        self.plan, self.stored, self.read_at = plan, StoredCounts(plan, stores), now
        self.closed: Day = self.stored.closed or 0
        self.first: Day = self.closed - plan.config.history_days
        self.quiet = self.stored.quiet_areas()
        self._totals: dict[bytes, dict[str, Ints]] = {}
        self.counties, self.diseases = tables or self._read_tables()

    def _read_tables(self) -> tuple[list[str], dict[str, DiseaseCounts]]:
        areas: dict[str, list[str]] = defaultdict(list)
        tables = defaultdict(list)
        for series, daily in self.stored.county_counts(self.first, self.closed + 1):
            areas[series[0].disease] += (one.area for one in series)
            tables[series[0].disease].append(daily)
        counties = sorted(set(self.plan.geography.counties).union(*areas.values()))
        number_of = {county: number for number, county in enumerate(counties)}
        return counties, {
            disease: DiseaseCounts(
                np.array([number_of[county] for county in own]),
                np.vstack(tables.pop(disease)),
                self.known_from(disease, counties),
                np.full((len(own), 4), np.nan),
                np.zeros(len(own), dtype=np.bool_),
            )
            for disease, own in areas.items()
        }

    def known_from(self, disease: str, counties: list[str]) -> Ints:
        return np.maximum([self.stored.known_from(Series(disease, county)) for county in counties], self.first)

    def counties_of(self, typed: str | None) -> Ints:
        """The places in `counties` of those in an area, however its code is spelt. None stands for everywhere."""
        if typed is None:
            return np.arange(len(self.counties))
        found = (self.members.get(code, ()) for code in self.plan.geography.spellings(typed))
        return np.array(sorted({number for numbers in found for number in numbers}), dtype=np.int64)

    def cases(self, disease: str, first: Day, last: Day) -> Ints:
        """The cases of each of `counties` in a period."""
        cases = np.zeros(len(self.counties), dtype=np.int64)
        if own := self.diseases.get(disease):
            cases[own.counties] = own.daily[:, max(first - self.first, 0) : max(last + 1 - self.first, 0)].sum(axis=1)
        return cases

    def daily(self, diseases: Iterable[str], counties: Ints, first: Day, last: Day) -> dict[date, int]:
        """The cases of those closed days of a period that have any."""
        days = range(max(first, self.first), min(last, self.closed) + 1)
        sums = np.zeros(len(days), dtype=np.int64)
        for own in filter(None, map(self.diseases.get, diseases)):
            period = own.daily[:, days.start - self.first :][:, : len(days)]
            sums += period[np.isin(own.counties, counties)].sum(axis=0, dtype=np.int64)
        return {date.fromordinal(day): cases for day, cases in zip(days, sums.tolist(), strict=True) if cases}

    def totals(self, counties: Ints) -> dict[str, Ints]:
        """These counties' cases a day, of each disease that they have had."""
        if (found := self._totals.get(key := counties.tobytes())) is None:
            sums = (
                (name, own.daily[np.isin(own.counties, counties)].sum(axis=0, dtype=np.int64))
                for name, own in self.diseases.items()
            )
            found = {name: daily for name, daily in sums if daily.any()}
            if len(counties) > _FEWEST_TO_CACHE:
                self._totals[key] = found
        return found

    @cached_property
    def members(self) -> dict[str, list[int]]:
        """The counties of each county, prefecture and province."""
        members = defaultdict(list)
        for number, county in enumerate(self.counties):
            for area in dict.fromkeys(self.plan.geography.lineage(county)):
                members[area].append(number)
        return dict(members)

    @cached_property
    def yearly_cases(self) -> Ints:
        """The last year's cases of each county, over all diseases."""
        each = (self.cases(name, self.closed - 52 * WEEK, self.closed + 1) for name in self.diseases)
        return sum(each, np.zeros(len(self.counties), dtype=np.int64))

    @cached_property
    def populations(self) -> dict[str, float | None]:
        """The population of each county whose townships all have one."""
        counties = self.plan.geography.counties
        people = {county: [one.population for one in townships] for county, townships in counties.items()}
        return {county: sum(filter(None, own)) for county, own in people.items() if None not in own}

    def keep_bands_of(self, earlier: "Snapshot") -> None:
        """Take over the bands of the series whose closed days have not changed since."""
        if (earlier.closed, earlier.counties) != (self.closed, self.counties):
            return
        for name, own in self.diseases.items():
            if (old := earlier.diseases.get(name)) and np.array_equal(old.known_from, own.known_from):
                _, rows, was = np.intersect1d(own.counties, old.counties, return_indices=True)
                own.assessed[rows] = old.assessed[was] & (own.daily[rows, :-1] == old.daily[was, :-1]).all(axis=1)
                own.band[rows] = old.band[was]


def read_snapshot(plan: Plan, stores: Iterable[Store], now: datetime, earlier: Snapshot | None = None) -> Snapshot:
    """A snapshot of the counts as they are now, which is `earlier` itself if no partition has moved since."""
    if not (in_use := stores_in_use(stores)):
        raise NoDayClosedError("No day has closed yet, so there are no counts.")
    if earlier and earlier.offsets == [store.progress().offset for store in in_use]:
        earlier.read_at = now
        return earlier
    snapshot = Snapshot(plan, in_use, now)
    if earlier:
        snapshot.keep_bands_of(earlier)
    return snapshot
