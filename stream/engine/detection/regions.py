"""Counts what comes from other counties: the totals of prefectures and provinces, and the cases across a border."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
from msgspec import msgpack

from detectors.cases_by_institution import NAMING_DAYS
from detectors.history import REGION_DAYS, Series, region_of
from detectors.registry import is_regional
from detectors.stats.numeric import Ints
from schemas.case import Day
from schemas.settings.directory import catchment, counties_by_catchment
from stream.config.plan import Plan
from stream.engine.detection.history import StoredHistory
from stream.engine.detection.lateness import Lateness, SeriesDay
from stream.engine.detection.series_state import compared_region, nearby_name, series_key
from stream.engine.items import CountyCounts, EarlierTotals, InstitutionCase, NearbyCases, RecentCounts


class Regions:
    """Before each close, the ledger sends every partition the changes of every county's counts.

    Each partition adds them to its copy of the prefectures' recent counts, for `excess`. The one that owns a region
    also adds them to that region's long series, for `wave`.
    """

    def __init__(self, plan: Plan, history: StoredHistory, lateness: Lateness, owns: Callable[[str], bool]) -> None:
        self._plan, self._history, self._lateness, self._owns = plan, history, lateness, owns
        self._counties_in = counties_by_catchment(plan.geography)

    def add_county(self, item: CountyCounts, recounting: bool = False) -> None:
        """A recount also adds up the series that are otherwise counted case by case."""
        history = self._history
        if region := region_of(history.geography, Series(item.disease, item.county)):
            history.prefectures.add(series_key(region), item.cells, history.closed)
        for row in self._own_totals(item, recounting):
            for day, cases in item.cells:
                history.add(row, day, item.county, cases)
            history.list_series(row, item.cells[-1][0])

    def note_if_late(self, item: CountyCounts) -> None:
        if (day := item.cells[0][0]) <= self._history.closed:
            for row in self._own_totals(item):
                self._lateness.note_if_late(self._history.series[row], day)
            if region := compared_region(self._plan, Series(item.disease, item.county)):
                self._lateness.note_region_change(series_key(region), day)

    def counties_to_recheck(self) -> list[SeriesDay]:
        """A county is compared with the rest of its region, so a late report there may change its signals."""
        if not (late := self._lateness.region_changes):
            return []
        rows = self._history.active_rows(self._lateness.first_rechecked).tolist()
        keys = {row: series_key(region) for row in rows if (region := self._history.states[row].region)}
        return [(row, late[key]) for row, key in keys.items() if key in late]

    def settled(self, closing: Day) -> set[SeriesDay]:
        """For each series with a wave, the day whose fall or end may now be signalled."""
        if (day := closing - self._plan.days_to_settle) == closing or day < self._lateness.first_rechecked:
            return set()
        rows = self._history.active_rows(day).tolist()
        signals = {row: self._history.states[row].signal_state.signals.values() for row in rows}
        return {(row, day) for row, own in signals.items() if any(is_regional(one.detector) for one in own)}

    def add_nearby(self, item: NearbyCases) -> None:
        history, series = self._history, Series(item.disease, item.area)
        if not (item.cells or history.is_listed(series)):
            return
        row = history.row(series)
        state = history.changing(row)
        for day, township, cases in item.cells:
            if day >= history.closed - state.nearby_days:
                state.nearby.add(day, nearby_name(item.county, township), cases)
            if not (item.replaces or item.historical):
                self._lateness.note_if_late(history.series[row], day)
        history.list_series(row, nearby=max((cell[0] for cell in item.cells), default=0))

    def _own_totals(self, item: CountyCounts | RecentCounts, recounting: bool = False) -> list[int]:
        wide = (self._plan.wide_series if recounting else self._plan.totalled_series)(item.disease, item.county)
        return [self._history.row(series) for series in wide if self._owns(series.area)]

    # In a recount, each partition sends its `share_of_totals`, and clears its totals before it adds up all the shares.

    def share_of_totals(self, last: Day) -> Iterator[RecentCounts | EarlierTotals]:
        """The recent counts of each of this partition's counties, and the earlier ones added up by region."""
        history, plan = self._history, self._plan
        listed = (series for series in history.listed() if series.level == "county")
        counties = sorted(one for one in listed if plan.has_regions or plan.wide_levels(one.disease))
        counties = [one for one in counties if any(plan.geography.parents(one.area))]
        days = np.arange(last - plan.config.history_days, last + 1)
        split = len(days) - REGION_DAYS - plan.config.allowed_lateness
        earlier: dict[Series, Ints] = defaultdict(lambda: np.zeros(split, dtype=np.int32))
        for series, row in zip(counties, history.rows(counties), strict=True):
            daily = history.counts.window(row, days, 1)
            if daily[split:].any():
                yield RecentCounts(*series[:2], days.item(split), msgpack.encode(daily[split:].tolist()))
            for wide in plan.wide_series(series.disease, series.area):
                earlier[wide] += daily[:split]
        for wide, daily in earlier.items():
            if len(busy := np.flatnonzero(daily)):
                yield EarlierTotals(*wide, days.item(busy[0]), msgpack.encode(daily[busy[0] :].tolist()))

    def share_of_institutions(self, area_changes: Mapping[str, str]) -> Iterator[InstitutionCase]:
        """The recent cases that name one. Under the earlier config or release, the ledger may not have sent them."""
        history = self._history
        rows = history.active_rows(self._lateness.first_rechecked - NAMING_DAYS).tolist()
        for row in sorted(rows, key=history.series.__getitem__):
            disease = history.series[row].disease
            kept = history.states[row].cases.values() if self._plan.institution_days(disease) else ()
            for case in (one.recoded(area_changes) for one in kept if one.institution):
                yield InstitutionCase(disease, catchment(history.geography, case.county), case.case_id, case)

    def add_institution_case(self, item: InstitutionCase) -> None:
        counties = self._counties_in.get(item.catchment, ())
        if item.case and (item.case.county not in counties or any(map(self._owns, counties))):
            key = item.disease, item.catchment
            self._history.institutions.put(key, item.case_id, item.case, self._history.closed, checked=False)

    def clear_totals(self, last: Day) -> None:
        """Up to the day that is about to close. Later cases have not waited for the recount, and are in no share."""
        history = self._history
        history.prefectures.clear()
        for row in history.rows([series for series in history.listed() if series.level != "county"]):
            later = history.states[row].townships.cells(last + 1, history.index[history.states[row].key].latest_case)
            history.take_counts(row)
            for day, county, cases in later:
                history.add(row, day, county, cases)
        history.coverage.totals_recounted()
        history.find_known_days()

    def add_recent(self, items: Iterable[RecentCounts]) -> None:
        history, by_row = self._history, defaultdict(list)
        for item in items:
            if region := region_of(history.geography, Series(item.disease, item.county)):
                history.prefectures.add_run(series_key(region), item.first, msgpack.decode(item.daily), history.closed)
            for row in self._own_totals(item, recounting=True):
                by_row[row, item.first].append(item)
        for (row, first), own in by_row.items():
            by_county: dict[str, Ints] = {}
            for item in own:  # Two spellings of a disease may have become one.
                by_county[item.county] = by_county.get(item.county, 0) + np.array(msgpack.decode(item.daily))
            table = np.array(list(by_county.values()))
            history.add_run(row, first, table.sum(axis=0))
            history.changing(row).townships.add_table(first, list(by_county), table)
            history.list_series(row, first + np.flatnonzero(table.any(axis=0)).item(-1))

    def add_earlier(self, item: EarlierTotals) -> None:
        row = self._history.row(Series(item.disease, item.area, item.level))
        daily = np.array(msgpack.decode(item.daily) if isinstance(item.daily, bytes) else item.daily)
        self._history.add_run(row, item.first, daily)
        self._history.list_series(row, item.first + len(daily) - 1)
