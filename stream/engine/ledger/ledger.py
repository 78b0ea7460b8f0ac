"""Keeps each case's winning revision, and turns reports into changes of counts."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from msgspec import structs

from detectors.history import Series
from schemas.case import Case, Day, Rank, undoes
from schemas.settings.directory import catchment, counties_by_catchment
from stream.config.plan import Plan
from stream.engine.items import (
    AreaChanges,
    CaseChange,
    CountyCounts,
    DayClosed,
    HeartbeatProbe,
    ImportComplete,
    InstitutionCase,
    Item,
    NearbyCases,
    Recount,
    Removal,
    ReplaceCounts,
    Revision,
    partition_of,
)
from stream.engine.ledger.reporters import Reporters
from stream.engine.ledger.revisions import REMOVED, Revisions, StoredRevision
from stream.engine.watermark import Watermark
from stream.state.store import Store, Writes
from stream.state.stored_hash import StoredHash


class Ledger:
    """Give it each batch with `apply`, which returns the items for the detection stage, and then call `flush`."""

    def __init__(self, plan: Plan, store: Store, partitions: int = 1, codes_from_log: bool = False) -> None:
        """With `codes_from_log`, the config's area changes wait until intake has announced them."""
        self._plan, self._partitions = plan, partitions
        self._watermark = Watermark(store)
        self._revisions = Revisions(store)
        self._reporters = Reporters(plan, store)
        self.take_dead_letters = self._reporters.take_dead_letters
        self._swept = self._watermark.day
        self._series: dict[tuple[str, ...], list[Series]] = {}
        self._unsent = _UnsentCounts(store)
        self._layout = StoredHash.load(store, "counted-by", str)
        self._announced = StoredHash.load(store, "announced", dict[str, str])
        # Version 2 of the state has a layout but no announcement, and went by the config.
        from_config = not codes_from_log or "layout" in self._layout
        self._announced.setdefault("area_changes", dict(plan.geography.changes) if from_config else {})
        self._area_changes = self._announced["area_changes"]

    def announce_layout(self) -> list[Item]:
        """Ask for a recount, if the config sorts cases into other series or regions than when this last ran."""
        if self._layout.get("layout") == self._plan.layout:
            return []
        self._layout["layout"] = self._plan.layout
        is_first = self._watermark.day is None and not self._plan.subgroups
        return [] if is_first else [self._recount()]

    def _recount(self) -> Recount:
        return Recount((self._watermark.day or 0) + 1, subgroups=self._plan.subgroups)

    def prefetch(self, items: Iterable[Item]) -> None:
        """Read in one go the entries that these items will need."""
        self._revisions.fetch(item.case.case_id for item in items if type(item) is Revision)

    def apply(self, upstream: int, items: Sequence[Item]) -> list[Item]:
        self.prefetch(items)
        watermark = self._watermark
        changes: list[Item] = []
        for item in items:
            if type(item) is DayClosed:
                for day, released in watermark.advance(upstream, item):
                    changes += [*self._unsent.take_through(day), DayClosed(day, self._partitions)]
                    self.prefetch(released)
                    for waiting in released:
                        changes += self._record(waiting)
            elif type(item) is Revision and self._is_new_and_punctual(item, upstream):
                changes += self._revise(item, new_and_punctual=True, overtook_close=watermark.is_ahead(upstream))
            elif watermark.is_ahead(upstream) and type(item) is not HeartbeatProbe:
                watermark.hold(upstream, item)
            else:
                changes += self._record(item)
        return changes

    def apply_copies(self, upstream: int, items: Sequence[Item]) -> list[Item]:
        """Apply the copies of new cases of an open day. The rest are ignored, since every report still has its turn."""
        self.prefetch(items)
        early = (item for item in items if type(item) is Revision and self._is_new_and_punctual(item, upstream))
        return [change for item in early for change in self.apply(upstream, [item])]

    def _is_new_and_punctual(self, item: Revision, upstream: int) -> bool:
        """A new case of a day that is still open changes no earlier day, so it need never wait."""
        unseen = self._revisions.fetched[item.case.case_id] is None
        is_open = item.case.day > (self._watermark.upstream_day(upstream) or 0)
        return unseen and is_open and not item.revision and not item.deleted

    def _record(self, item: Item) -> Sequence[Item]:
        if type(item) is Revision:
            return self._revise(item)
        if type(item) is Removal:
            return self._remove(item)
        if type(item) is ReplaceCounts:
            item = self._with_current_codes(item)
            wide = self._plan.live_wide_series(self._plan.diseases.id(item.disease), item.county)
            totals = (structs.replace(item, area=series.area, level=series.level) for series in wide)
            return [item, *totals, *self._imported_nearby(item)]
        if type(item) is ImportComplete:
            counties = [self._area_changes.get(county, county) for county in item.counties]
            return [structs.replace(item, counties=counties), self._recount()]
        if type(item) is AreaChanges:
            self._area_changes = self._announced["area_changes"] = item.changes
        return [item]

    def _with_current_codes(self, item: ReplaceCounts) -> ReplaceCounts:
        if not (changes := self._area_changes):
            return item
        cells = [(day, township and changes.get(township, township), cases) for day, township, cases in item.cells]
        county = changes.get(item.county, item.county)
        return structs.replace(item, area=county, county=county, cells=cells, written_as=item.county)

    def _revise(self, item: Revision, new_and_punctual: bool = False, overtook_close: bool = False) -> list[Item]:
        case = item.case
        rank, before = Rank.of(case, item.revision, item.deleted, item.position), self._revisions.fetched[case.case_id]
        wins = not (before and before.outranks(rank))
        if before and (item.reporter_area or (before.digest, before.fingerprint) != (rank.digest, item.fingerprint)):
            wins &= self._reporters.admits(item, self._revisions.card_of(case.case_id, before), wins)
        if not wins:
            return []
        uncounted = case.classification is not None and not self._plan.counts(case.disease, case.classification)
        # A repeat is recorded too, since a rival that was published in between may still be on its way.
        contents = rank.deleted, rank.digest, uncounted
        if before and (before.deleted, before.digest, before.uncounted) == contents:
            self._revisions.put(case, rank, uncounted, item, self._revisions.matches_of(before))
            return []
        matches = [one.key for one in self._plan.selections(self._series_of(case)[0].disease) if one.matches(case)]
        self._revisions.put(case, rank, uncounted, item, matches)
        counted = structs.replace(item, deleted=True) if uncounted else item
        return self._changes(counted, before, new_and_punctual, overtook_close, matches)

    def _remove(self, item: Removal) -> list[Item]:
        self._revisions.fetch([item.case_id])
        before = self._revisions.fetched[item.case_id]
        if before and not undoes(item.position, before.position):
            return []
        today = (self._watermark.day or 0) + 1
        case = self._revisions.case_of(item.case_id, before) if before else Case(item.case_id, "", "", today)
        self._revisions.put(case, Rank(REMOVED, True, item.position, 0))
        removal = Revision(case, deleted=True, historical=item.historical)
        return self._changes(removal, before, new_and_punctual=False, overtook_close=False)

    def _changes(
        self,
        item: Revision,
        before: StoredRevision | None,
        new_and_punctual: bool,
        overtook_close: bool,
        matches: Sequence[str] = (),
    ) -> list[Item]:
        # The ledger keeps the codes as they were sent, so a repeat is still a repeat after a change of codes.
        case = item.case.recoded(self._area_changes)
        entered = [] if item.deleted else self._series_of(case, matches)
        old, left, old_matches = None, [], []
        if before and not (before.deleted or before.uncounted) and before.day >= self._horizon():
            old = self._revisions.case_of(case.case_id, before).recoded(self._area_changes)
            left = self._series_of(old, old_matches := self._revisions.matches_of(before))
        corrected = item.revision > (before.revision if before else 0) or bool(before and before.day == case.day)
        changes: list[Item] = [
            CaseChange(
                series.disease,
                series.area,
                series.level,
                new=case if series in entered else None,
                unused=0,
                new_and_punctual=new_and_punctual,
                overtook_close=overtook_close,
                historical=item.historical,
                old=old if series in left else None,
                deleted=item.deleted,
                corrected=corrected,
                old_matches=old_matches,
            )
            for series in (dict.fromkeys(left + entered) if left else entered)
        ]
        # An import is followed by a recount.
        if self._plan.has_regions and not item.historical:
            for day, own, change in ((old.day if old else 0, left, -1), (case.day, entered, 1)):
                for series in own:
                    if series.level == "county":
                        self._unsent.add(day, series, change)
        if old or case.institution:
            flags = new_and_punctual, overtook_close, item.historical, corrected
            changes += self._in_institutions(old, case if case.institution and not item.deleted else None, flags)
        if self._plan.across_borders:
            for one, change in ((old, -1), (None if item.deleted else case, 1)):
                changes += self._nearby(one, change, item.historical)
        return changes

    def _in_institutions(
        self, old: Case | None, new: Case | None, flags: tuple[bool, bool, bool, bool]
    ) -> Iterator[Item]:
        """Whether the old revision named an institution is not kept, so it is always taken back."""
        cases = {self._catchment_of(one): (one.case_id, kept) for one, kept in ((old, None), (new, new)) if one}
        for (disease, area, to), (case_id, case) in cases.items():
            if self._plan.institution_days(disease):
                yield InstitutionCase(disease, area, case_id, case, to, *flags)

    def _catchment_of(self, case: Case) -> tuple[str, str, tuple[int, ...] | None]:
        geography = self._plan.geography
        area = catchment(geography, case.county)
        to = self._partitions_of[area] if case.county in geography.counties else None
        return self._series_of(case)[0].disease, area, to

    @cached_property
    def _partitions_of(self) -> dict[str, tuple[int, ...]]:
        """Of each catchment, those that have one of its counties."""
        counties = counties_by_catchment(self._plan.geography)
        return {
            area: tuple(sorted({partition_of(one, self._partitions) for one in counties[area]})) for area in counties
        }

    def _nearby(self, case: Case | None, change: int, historical: bool) -> Iterator[NearbyCases]:
        if case and case.township:
            disease = self._plan.diseases.id(case.disease)
            for area in sorted(self._plan.watchers(disease, case.county).get(case.township, ())):
                yield NearbyCases(disease, area, case.county, [(case.day, case.township, change)], None, historical)

    def _imported_nearby(self, item: ReplaceCounts) -> Iterator[NearbyCases]:
        watchers = self._plan.watchers(self._plan.diseases.id(item.disease), item.county)
        for area in sorted({area for areas in watchers.values() for area in areas}):
            cells = [(day, name, cases) for day, name, cases in item.cells if name and area in watchers.get(name, ())]
            yield NearbyCases(item.disease, area, item.county, cells, (item.first, item.last))

    def _series_of(self, case: Case, matches: Sequence[str] = ()) -> list[Series]:
        """The first is the county's, of all patients."""
        key = case.disease, case.county, *matches
        if key not in self._series:
            # The case may have been stored under a spelling that was not recognised then.
            self._series[key] = [
                series
                for disease in self._plan.counted_as(self._plan.diseases.id(case.disease), matches)
                for series in (Series(disease, case.county), *self._plan.live_wide_series(disease, case.county))
            ]
        return self._series[key]

    def _horizon(self) -> Day:
        return (self._watermark.day or 0) - self._plan.config.ledger_days

    def flush(self, writes: Writes, sweep: bool = True) -> None:
        """With `sweep`, the first flush after a close also removes the cases that are long past the ledger's days."""
        closed_a_day, self._swept = self._swept != self._watermark.day, self._watermark.day
        self._revisions.flush(writes, self._horizon() if sweep and closed_a_day else None)
        for part in (self._watermark, self._reporters.tally, self._unsent, self._layout, self._announced):
            part.flush(writes)


class _UnsentCounts:
    """The changes of each county's day counts, gathered so that regional totals cost one message a day."""

    def __init__(self, store: Store) -> None:
        self._cells = StoredHash.load(store, "unsent", tuple[tuple[Day, str, str], int])
        """Each value is a day, a disease and a county, with the change of its count."""
        self._added: dict[tuple[Day, Series], int] = defaultdict(int)

    def add(self, day: Day, series: Series, change: int) -> None:
        self._added[day, series] += change

    def flush(self, writes: Writes) -> None:
        self._settle()
        self._cells.flush(writes)

    def _settle(self) -> None:
        while self._added:
            (day, (disease, county, _)), change = self._added.popitem()
            cell, key = (day, disease, county), f"{day}\0{disease}\0{county}"
            if cases := self._cells.get(key, (cell, 0))[1] + change:
                self._cells[key] = cell, cases
            else:
                self._cells.discard(key)

    def take_through(self, last: Day) -> Iterator[CountyCounts]:
        self._settle()
        taken: dict[tuple[str, str], list[tuple[Day, int]]] = defaultdict(list)
        for key, ((day, disease, county), cases) in list(self._cells.items()):
            if day <= last:
                taken[disease, county].append((day, cases))
                del self._cells[key]
        return (CountyCounts(*series, sorted(own)) for series, own in sorted(taken.items()))
