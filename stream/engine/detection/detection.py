"""Counts each change of a case, raises signals as reports come, and checks them all again when the day closes."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import filterfalse
from operator import attrgetter

from detectors.history import WEEK, Series
from detectors.stats.calendar import is_sunday
from schemas.case import Day
from schemas.settings.directory import catchment
from schemas.signal import Signal
from schemas.where import is_subgroup
from stream.config.plan import Plan
from stream.engine.detection.exchange import Exchange
from stream.engine.detection.history import StoredHistory
from stream.engine.detection.imports import Imports
from stream.engine.detection.institutions import Catchment
from stream.engine.detection.late_corrections import LateCorrections
from stream.engine.detection.lateness import Lateness, SeriesDay
from stream.engine.detection.recount import Recounts
from stream.engine.detection.regions import Regions
from stream.engine.detection.rolling import Rolling
from stream.engine.detection.runner import AT_THE_CLOSE, WEEKLY, Failures
from stream.engine.detection.signal_state import EventTime, series_of
from stream.engine.detection.signalling import Signalling
from stream.engine.items import (
    CaseChange,
    CountyCounts,
    DayClosed,
    HeartbeatProbe,
    ImportComplete,
    InstitutionCase,
    Item,
    NamesChanged,
    NearbyCases,
    ReplaceCounts,
)
from stream.engine.watermark import Watermark
from stream.state.store import Store, Writes

_counted_by = attrgetter("day", "township", "patient_id")


class Detection:
    """For each batch, call `apply` with its items, then `check`, then `flush`. The first two return signal events.

    A case goes from `apply` to `_count`, which counts it. `check` then runs the detectors on its series, and `_close`
    does so again when its day has ended. If any of these raises, open a new one from the store.
    """

    def __init__(
        self,
        plan: Plan,
        store: Store,
        with_context: bool = False,
        failures: Failures | None = None,
        partition: int = 0,
        partitions: int = 1,
    ) -> None:
        """A live signal has a `context`, and a replayed one has none."""
        self.watermark = Watermark(store)
        self.history = StoredHistory(plan, store, self.watermark)
        self.lateness = Lateness(plan.config, store, self.watermark)
        self._exchange = Exchange(store, partition, partitions)
        self.take_shared = self._exchange.take_shared
        self.failures = Failures() if failures is None else failures
        self.rebuilding = False
        """True while it goes over input whose signals were published already, and so only counts."""
        self._signalling = Signalling(plan, self.history, self.failures, with_context)
        self._late = LateCorrections(plan, self.history, self.lateness, self._signalling)
        self._imports = Imports(store, self.history)
        self._regions = Regions(plan, self.history, self.lateness, self._exchange.owns)
        self._recounts = Recounts(store, self.history, self._regions, self._exchange, self.watermark, partitions)
        self._rolling = Rolling(plan, self.history)
        self._unchecked: dict[SeriesDay, bool] = {}
        """Whether the counts have changed there, or only some case's details."""
        self._unchecked_catchments: set[tuple[Catchment, Day]] = set()
        self._closed_since_check = False

    def apply(self, upstream: int, items: Sequence[Item], now: datetime) -> list[Signal]:
        """Take items from one partition of the ledger. Only a new case of an open day never waits."""
        self._signal_merged_cases(now)
        for item in items:
            if type(item) is CaseChange and item.new_and_punctual:
                self._count(item, now, overtook_close=item.overtook_close or self.watermark.is_ahead(upstream))
            elif type(item) is InstitutionCase and item.new_and_punctual:
                self._keep_for_institution(item, item.overtook_close or self.watermark.is_ahead(upstream))
            elif type(item) is not HeartbeatProbe:
                for sender, admitted in self._recounts.admit(upstream, item):
                    self._apply_in_order(sender, admitted, now)
        self._late.judge(EventTime(self._today, now))
        return self._signalling.take_events()

    def _count(self, change: CaseChange, now: datetime, overtook_close: bool = False) -> None:
        """A case that has overtaken a close is checked after that close, when the counts around it are complete."""
        series = Series(change.disease, change.area, change.level)
        row, checked = self.history.row(series), not (change.historical or overtook_close)
        self._rolling.stale_rows.add(row)
        kept = self.history.states[row].cases.get(change.old.case_id) if change.old else None
        judged = checked and not self.rebuilding and change.level == "county"
        if judged := judged and self._late.matters(kept, change.new, change.corrected and not change.old):
            self._late.watch([series], [kept, change.new])
        changes_counts = not (kept and change.new and _counted_by(kept) == _counted_by(change.new))
        for case, sign in ((change.old, -1), (change.new, 1)):
            if case:
                self.history.count(row, case, sign, keep=judged)
                if checked:
                    self._unchecked[row, case.day] = changes_counts or self._unchecked.get((row, case.day), False)
                    self.lateness.note_if_late(self.history.series[row], case.day)
        if checked and change.new and not change.old and change.level == "county" and not is_subgroup(change.disease):
            self.lateness.note_new_case(change.new.day)
        if not self.rebuilding and (change.old or self.history.states[row].of_each_case):
            self._signalling.follow_case(row, change, self._today, now, self.lateness.first_rechecked)

    def _keep_for_institution(self, item: InstitutionCase, overtook_close: bool = False) -> None:
        key, checked = (item.disease, item.catchment), not item.historical
        kept = None if item.new_and_punctual else self.history.institutions.case(key, item.case_id)
        if checked and not self.rebuilding and self._late.matters(kept, item.case, item.corrected):
            # The change may be what decides which county is told.
            homes = (one.county for one in (kept, item.case) if one)
            counties = {*self.history.institutions.directory.counties.get(item.catchment, ()), *homes}
            own = [Series(item.disease, county) for county in sorted(counties) if self._exchange.owns(county)]
            self._late.watch(own, [kept, item.case])
        days = self.history.institutions.put(key, item.case_id, item.case, self.history.closed, checked)
        if checked and not overtook_close:
            self._unchecked_catchments.update((key, day) for day in days)

    def check(self, now: datetime) -> list[Signal]:
        """Raise what holds now in the series that have changed. Only a close withdraws."""
        if self._recounts.under_way:
            return []
        changed, self._unchecked = self._unchecked, {}
        catchments, self._unchecked_catchments = self._unchecked_catchments, set()
        only_changed = not self._closed_since_check
        if self.watermark.day is None or self.rebuilding:
            return []
        today = self._today
        if self._closed_since_check:
            # Reports that overtook the close have been counted, but not checked.
            self._closed_since_check = False
            rows = self.history.active_rows(today)
            for row in rows[self.history.counts.window(rows, today, 1) > 0].tolist():
                changed[row, today] = True
                self._signalling.recheck_cases(row, today, now)
            catchments.update((key, today) for key, _ in self.history.institutions.listed())
        if changed or catchments:
            counted = self.lateness.days_affected(filter(changed.__getitem__, changed), today)
            in_details = self.lateness.days_affected(filterfalse(changed.__getitem__, changed), today)
            in_details |= self._counties_gaining(self.lateness.days_affected(catchments, today), only_changed)
            self._signalling.raise_during_day(counted, in_details, EventTime(today, now), only_changed)
            for key, _ in catchments:
                self.history.institutions.index_of(key).mark_checked()
            for row, _ in changed:
                self.history.states[row].cases.mark_checked()
        return self._signalling.take_events()

    def _close(self, day: Day, now: datetime) -> None:
        """After a close, the active signals depend on the counts alone, whatever the order in which they came."""
        history, signalling = self.history, self._signalling
        self._late.judge(EventTime(day, now))
        history.start_day()
        if not self.rebuilding:
            late = self.lateness.changes.values()
            history.load(change.series for change in late)
            changed = [(history.row(change.series), change.day) for change in late if change.day <= day]
            changed += self._regions.counties_to_recheck()
            changed += [(row, day) for row in history.active_rows(day - WEEK + 1).tolist()]
            affected = self.lateness.days_affected(changed, day)
            points = signalling.points(affected | self._institution_points(day) | self._regions.settled(day))
            signalling.reconcile(points, AT_THE_CLOSE, EventTime(day, now))
            signalling.reconcile(points[is_sunday(points.days)], WEEKLY, EventTime(day, now))
            signalling.group_cases({row for row, _ in changed}, EventTime(day, now))
        self.lateness.close(day)
        self._unchecked = {point: counted for point, counted in self._unchecked.items() if point[1] > day}
        self._unchecked_catchments = {point for point in self._unchecked_catchments if point[1] > day}
        self._closed_since_check = True
        history.trim()
        history.institutions.close(day)
        self._recounts.move_stragglers()

    def _institution_points(self, day: Day) -> set[SeriesDay]:
        """What a close checks for institutions: the counties that have one with a case, and those that had."""
        history, institutions = self.history, self.history.institutions
        institutions.start_close()
        changed = {key: min(changed_from or day, day) for key, changed_from in institutions.listed()}
        points = self._counties_gaining(self.lateness.days_affected(changed.items(), day), False)
        for listing in list(history.index.values()) if changed else ():
            if max(listing.latest_case, listing.latest_nearby) >= self.lateness.first_rechecked:
                first = changed.get((listing.disease, catchment(history.geography, listing.area)))
                if first and listing.level == "county":
                    points |= self.lateness.days_affected([(history.row(listing.series), first)], day)
        return points

    def _counties_gaining(self, days: Iterable[tuple[Catchment, Day]], only_changed: bool) -> set[SeriesDay]:
        """This partition's counties in which an institution has a case on one of these days."""
        return {
            (self.history.row(Series(key[0], setting.county)), day)
            for key, day in sorted(days)
            for setting in self.history.institutions.index_of(key).gaining(day, only_changed)
            if setting.county and self._exchange.owns(setting.county)
        }

    def _apply_in_order(self, upstream: int, item: Item, now: datetime) -> None:
        """What a partition sends after a close waits until every partition has sent that close."""
        if type(item) is DayClosed:
            for day, held in self.watermark.advance(upstream, item):
                self._close(day, now)
                for released in held:
                    self._apply(released, now)
        elif self.watermark.is_ahead(upstream):
            self.watermark.hold(upstream, item)
        else:
            self._apply(item, now)

    def _apply(self, item: Item, now: datetime) -> None:
        match item:
            case CaseChange():
                self._count(item, now)
            case InstitutionCase():
                self._keep_for_institution(item)
            case NamesChanged(correction, register) if event := correction or register:
                first = self.lateness.first_rechecked or self._today
                self._unchecked_catchments.update(
                    (key, first) for key in self.history.institutions.correct(event, first)
                )
            case CountyCounts():
                self._regions.add_county(item)
                self._regions.note_if_late(item)
            case NearbyCases():
                self._imports.clear_nearby(item)
                self._regions.add_nearby(item)
            case ReplaceCounts():
                self._imports.replace_counts(item)
            case ImportComplete():
                self._imports.complete(item)
                self._rolling.stale_rows.update(self.history.active_rows(self.history.closed - WEEK).tolist())

    def _signal_merged_cases(self, now: datetime) -> None:
        """A name that has become recognised may turn out to be a grave disease."""
        while self.history.merged_spellings:
            row, cases = self.history.merged_spellings.popitem()
            for case in () if self.rebuilding else cases:
                self._signalling.raise_case(row, case, self._today, now)

    @property
    def _today(self) -> Day:
        return self.history.closed + 1

    def prefetch(self, items: Iterable[Item]) -> None:
        """Read in one go the series that these items will need."""
        self.history.load(
            Series(item.disease, item.area, item.level)
            for item in items
            if type(item) is CaseChange or ((type(item) is ReplaceCounts or type(item) is NearbyCases) and item.cells)
        )

    def recall(self, published: Iterable[Signal]) -> None:
        """Restore the signal state from published events, after Redis has gone back in time."""
        for signal in published:
            if signal.level == "county" and signal.area in self._recounts.area_changes:
                continue  # Its state has moved to the new code.
            row = self.history.row(series_of(signal))
            self.history.list_series(row, signal.day.toordinal())
            self.history.changing(row).signal_state.apply(signal)

    def flush(self, writes: Writes) -> None:
        parts = (
            self._rolling,
            self.watermark,
            self.history,
            self.lateness,
            self._exchange,
            self._imports,
            self._recounts,
        )
        for part in parts:
            part.flush(writes)
