"""One partition's series: read from the store when first needed, and written back as they change."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from msgspec import structs

from detectors.cases_by_setting import CasesBySetting, Kind
from detectors.history import WEEK, Series, in_a_setting, listed_first
from detectors.stats.day_counts import DayCounts
from detectors.stats.numeric import Ints
from schemas.case import Case, Day
from schemas.geography import Township
from schemas.where import is_subgroup
from stream.config.plan import Plan
from stream.engine.detection.coverage import NEVER, HistoryCoverage
from stream.engine.detection.institutions import InstitutionCases
from stream.engine.detection.series_state import HASHES, IndexEntry, SeriesState, nearby_name, series_key
from stream.engine.detection.stored_counts import BLOCK_DAYS, PrefectureCounts, SeriesCounts, decode_blocks
from stream.engine.detection.township_counts import table_of
from stream.engine.watermark import Watermark
from stream.state.store import Store, Writes
from stream.state.stored_hash import StoredHash

_LOADED_AT_ONCE = 200
"""The memory that a reply takes is seldom given back."""


class StoredHistory:
    """The `History` of the live service. A series is loaded when `row` or `load` first names it, and stays in memory.

    The detection stage changes it, calls `start_day` and `trim` at each close, and `flush` after each batch.
    A reader, such as the console, opens one of its own and never flushes it.
    """

    def __init__(self, plan: Plan, store: Store, watermark: Watermark) -> None:
        self.geography, self.exclusions = plan.geography, plan.exclusions
        self.series: list[Series] = []
        self.states: list[SeriesState] = []
        """By row, for reading. `changing` gives one for a change."""
        self._counts = SeriesCounts()
        self.counts: DayCounts = self._counts
        self.known_from: Ints = np.zeros(0, dtype=np.int64)
        self.index = StoredHash.load(store, "series", IndexEntry)
        self.coverage = HistoryCoverage(plan, store, watermark)
        self.prefectures = PrefectureCounts(store, plan.config.allowed_lateness)
        self.institutions = InstitutionCases(plan, store)
        self._plan, self._store, self._watermark = plan, store, watermark
        self._row_of: dict[Series, int] = {}
        self._row_of_key: dict[str, int] = {}
        self._region_starts: dict[Series, Day] = {}
        self._dirty_rows: set[int] = set()
        self._obsolete: Writes = {}
        self.merged_spellings: dict[int, list[Case]] = {}
        """The rows that have taken over another spelling's counts, with its recent cases."""
        for listing in list(self.index.values()):
            if plan.diseases.id(listing.disease) != listing.disease:
                self._merge_spelling(listing)

    @property
    def closed(self) -> Day:
        """The last closed day, or 0."""
        return self._watermark.day or 0

    @property
    def first_kept(self) -> Day:
        return self.closed - self._plan.config.history_days

    # Finding a series.

    def row(self, series: Series) -> int:
        """A spelling of the disease that is recognised now has the row of that disease."""
        if series not in self._row_of:
            self.load([series])
            self._row_of[series] = self._row_of[self.recognised(series)]
        return self._row_of[series]

    def rows(self, wanted: Sequence[Series]) -> list[int]:
        self.load(wanted)
        return list(map(self.row, wanted))

    def active_rows(self, since: Day) -> Ints:
        """The series that have had a case on this day or later."""
        active = [key for key, listing in self.index.items() if listing.latest_case >= since]
        self.load(self.index[key].series for key in active if key not in self._row_of_key)
        return np.array([self._row_of_key[key] for key in active], dtype=np.int64)

    def load(self, wanted: Iterable[Series]) -> None:
        """Read those of these series that are not in memory yet."""
        new = (self.recognised(series) for series in wanted if series not in self._row_of)
        keys = {series: series_key(series) for series in new if series not in self._row_of}
        if not keys:
            return
        self._counts.reserve(len(self.series) + len(keys))
        each = iter(keys.items())
        while some := list(islice(each, _LOADED_AT_ONCE)):
            names = [f"{kind}:{key}" for _, key in some if key in self.index for kind in HASHES]
            found = dict(zip(names, self._store.get_all(names), strict=True))
            for series, key in some:
                stored = {kind: found.get(f"{kind}:{key}", {}) for kind in HASHES}
                row = self._row_of[series] = self._row_of_key[key] = len(self.series)
                self.series.append(series)
                self.states.append(SeriesState(self._plan, series, stored))
                self._counts.load(row, key, stored["counts"])
        self.known_from = np.append(self.known_from, [self.first_known(series) for series in keys])

    def listed(self) -> list[Series]:
        """Every series that has something stored."""
        return [listing.series for listing in self.index.values()]

    def entries(self) -> Iterator[IndexEntry]:
        """For a reader that adds up cases: the index without the subgroups, whose cases are in other series too."""
        return (entry for entry in self.index.values() if not is_subgroup(entry.disease))

    def is_listed(self, series: Series) -> bool:
        return series_key(self.recognised(series)) in self.index

    def recognised(self, series: Series) -> Series:
        return Series(self._plan.diseases.id(series.disease), series.area, series.level)

    # What a detector reads. `detectors.history.History` describes each of these.

    def cases(self, row: int, first: Day, last: Day) -> Sequence[Case]:
        return self.states[row].cases.between(first, last)

    patients = cases

    def earlier_groups(self, row: int, before: Day) -> Mapping[str, int]:
        return self.states[row].cases.groups_before(before)

    def cases_in_settings(self, row: int, first: Day, last: Day) -> Sequence[Case]:
        return list(filter(in_a_setting, self.cases(row, first, last)))

    def settings(self, row: int, kind: Kind, first: Day, last: Day) -> CasesBySetting:
        if kind == "institution":
            return self.institutions.index(*self.series[row][:2])
        return self.states[row].cases.by_setting(kind, self.institutions.directory)

    def townships(self, row: int, first: Day, last: Day) -> Mapping[str, int]:
        return self.states[row].townships.total(int(first), int(last))

    def counties(self, row: int, first: Day, last: Day) -> Mapping[str, int]:
        return {} if self.series[row].level == "county" else self.townships(row, first, last)

    def township_codes(self, row: int) -> Sequence[str]:
        self._lines(row)
        return self.states[row].codes

    def township_table(self, rows: Ints, last: Ints, steps: int, step: int = 1) -> Ints:
        states = self.states
        parts = [(states[row].townships, self._lines(row), len(states[row].codes)) for row in rows.tolist()]
        return table_of(parts, last, steps, step)

    def _lines(self, row: int) -> Ints:
        state = self.states[row]
        if state.lines is None or len(state.lines) < len(state.townships.names):
            state.codes = listed_first(self.geography, self.series[row].area, state.townships.names)
            line_of = {code: line for line, code in enumerate(state.codes)}
            state.lines = np.array([line_of[name] for name in state.townships.names], dtype=np.int64)
        return state.lines

    def nearby(self, row: int, townships: Sequence[Township], last: Day, days: int) -> Ints:
        state, (disease, area, _), first = self.states[row], self.series[row], last - days + 1
        sent = self.coverage.nearby_from(disease) <= first
        others = {township.county for township in townships if sent} - {area}
        known = {county for county in others if self.first_known(Series(disease, county)) <= first}
        own = {t.code: line for line, t in enumerate(townships) if t.county == area}
        elsewhere = {nearby_name(t.county, t.code): line for line, t in enumerate(townships) if t.county in known}
        table = np.zeros((len(townships), days), dtype=np.int64)
        for counts, line_of in ((state.townships, own), (state.nearby, elsewhere)):
            for day, name, cases in counts.cells(first, last):
                # A case that was never sent here, as under a name that was not recognised then, may be taken back.
                if name in line_of and cases > 0:
                    table[line_of[name], last - day] = cases
        return table

    def region_counts(self, rows: Ints, last: Ints, length: int) -> Ints:
        regions = (self.states[row].region for row in rows.tolist())
        return self.prefectures.window((region and series_key(region) for region in regions), last, length)

    def region_known_from(self, rows: Ints) -> Ints:
        regions = [self.states[row].region for row in rows.tolist()]
        for region in set(filter(None, regions)).difference(self._region_starts):
            self._region_starts[region] = self.coverage.first_total(region)
        starts = np.array([self._region_starts[region] if region else 0 for region in regions], dtype=np.int64)
        return np.maximum(starts, self.known_from[rows])

    def cached_fits(self, row: int) -> dict[Day, Any]:
        return self.states[row].cached_fits

    def first_known(self, series: Series) -> Day:
        """As `known_from`, for a series that need not be loaded."""
        return max(self.coverage.first_day(series), self.first_kept)

    # Changing a series.

    def count(self, row: int, case: Case, change: int, keep: bool = False) -> None:
        """Add a case (1) or take it away (-1): in the day's count, in its township's, and among the recent cases.

        With `keep`, an old case's details are kept too, until the series is next trimmed.
        """
        state, in_county = self.states[row], self.series[row].level == "county"
        self.add(row, case.day, case.township if in_county else case.county, change)
        if change < 0:
            state.cases.drop(case.case_id)
        elif in_county and (keep or case.died or case.day > self.closed - state.case_days):
            state.cases.keep(case)
        elif in_county:
            state.cases.note_earlier([case])
        self.list_series(row, case.day)

    def add(self, row: int, day: Day, part: str | None, cases: int) -> None:
        """Add cases that have no details. Their `part` is a township, or in a series above the county a county."""
        self._counts.add(row, day, cases)
        self.changing(row).count(day, part, cases)

    def add_run(self, row: int, first: Day, daily: Ints) -> None:
        """Add to the counts of consecutive days, and to no township's."""
        self._counts.add_run(row, first, daily)
        self.cached_fits(row).clear()

    def take_counts(self, row: int) -> dict[Day, int]:
        """Set a series' counts to 0, and return what they were."""
        state = self.changing(row)
        last = max(self.index[state.key].latest_case, self.closed)
        days = np.arange((self.closed or last) - self._plan.config.history_days - 4 * BLOCK_DAYS, last + 1)
        daily = self.counts.window(row, days, 1)
        if len(busy := np.flatnonzero(daily)):
            self.add_run(row, days.item(busy[0]), -daily[busy[0] :])
        state.townships.forget_before(NEVER)
        return dict(zip(days[daily != 0].tolist(), daily[daily != 0].tolist(), strict=True))

    def changing(self, row: int) -> SeriesState:
        """A series' state, for a change that the next flush stores."""
        self._dirty_rows.add(row)
        return self.states[row]

    def list_series(self, row: int, day: Day = 0, nearby: Day = 0) -> None:
        """Note in the index that a series has something stored for this day."""
        key = self.changing(row).key
        was = self.index.get(key) or IndexEntry(*self.series[row], 0, NEVER)
        if key not in self.index or day > was.latest_case or nearby > was.latest_nearby:
            latest_case, latest_nearby = max(day, was.latest_case), max(nearby, was.latest_nearby)
            self.index[key] = IndexEntry(*was.series, latest_case, min(was.trim_on, self.closed + WEEK), latest_nearby)

    def unlist(self, key: str) -> None:
        del self.index[key]
        self._obsolete.setdefault("rolling", {})[key] = None

    def _merge_spelling(self, listing: IndexEntry) -> None:
        """Move all that is stored under a spelling that is recognised now into the series of its disease."""
        key, row = series_key(listing.series), self.row(listing.series)
        stored = dict(zip(HASHES, self._store.get_all([f"{kind}:{key}" for kind in HASHES]), strict=True))
        old = SeriesState(self._plan, listing.series, stored)
        if stored["counts"]:
            self.add_run(row, *decode_blocks(stored["counts"]))
        self.changing(row).absorb(old)
        self.list_series(row, listing.latest_case, listing.latest_nearby)
        self.merged_spellings.setdefault(row, []).extend(old.cases.values())
        self.unlist(key)
        self._obsolete |= {f"{kind}:{key}": dict.fromkeys(fields) for kind, fields in stored.items()}

    # Days and batches.

    def find_known_days(self) -> None:
        """Call when the coverage has changed."""
        self.known_from = np.array([self.first_known(series) for series in self.series], dtype=np.int64)
        self._region_starts.clear()
        for state in self.states:
            state.cached_fits.clear()

    def start_day(self) -> None:
        """Call when a day has closed: the known days move on with it."""
        if self._watermark.day == self._watermark.first_day:
            self.find_known_days()
        self.known_from = np.maximum(self.known_from, self.first_kept)
        self.prefectures.start_day(self.closed)

    def trim(self) -> None:
        """Drop what is too old to be read again, from the series whose turn it is."""
        closed, first_stored = self.closed, self.first_kept // BLOCK_DAYS * BLOCK_DAYS
        due = [listing for listing in self.index.values() if listing.trim_on <= closed]
        rows = self.rows([listing.series for listing in due])
        if closed % BLOCK_DAYS == 0:
            self._counts.forget_before(first_stored)
        for row, listing in zip(rows, due, strict=True):
            state = self.changing(row)
            state.trim(closed)
            self._counts.trim(row, first_stored)
            if max(listing.latest_case, listing.latest_nearby) < first_stored - BLOCK_DAYS:
                del self.index[state.key]
            else:
                wait = WEEK if state.cases else 3 * BLOCK_DAYS
                self.index[state.key] = structs.replace(listing, trim_on=closed + wait)

    def flush(self, writes: Writes) -> None:
        for name, fields in self._obsolete.items():
            writes.setdefault(name, {}).update(fields)
        for row in self._dirty_rows:
            self.states[row].flush(writes)
        self._obsolete, self._dirty_rows = {}, set()
        self._counts.flush(writes, self.first_kept)
        self.prefectures.flush(writes, self.closed)
        self.institutions.flush(writes)
        self.index.flush(writes)
        self.coverage.flush(writes)
