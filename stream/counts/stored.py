"""The detector's state in all of its partitions, read and never changed."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import date
from itertools import takewhile
from typing import Any, cast

import numpy as np

from detectors.history import Series
from schemas.case import Day
from stream.config.plan import Plan
from stream.engine.detection.explain import Verdict, explain, explain_region
from stream.engine.detection.history import StoredHistory
from stream.engine.detection.quiet_areas import new_counties, quiet_areas, with_successor
from stream.engine.detection.series_state import series_key
from stream.engine.detection.stored_counts import BLOCK_DAYS, read_blocks
from stream.engine.items import partition_of
from stream.engine.status import QuietArea
from stream.engine.watermark import Watermark
from stream.state.redis import REDIS_ERRORS
from stream.state.store import Store
from stream.state.stored_hash import StoredHash

MonthlyCases = Mapping[tuple[str, str, str], int]
"""Cases by disease, county and month (as 2026-03). Those with none are left out."""
DailyTable = np.ndarray[Any, np.dtype[np.unsignedinteger[Any]]]
"""A row for each series and a column for each day, in the smallest type that holds the counts."""

_SERIES_AT_ONCE = 100
"""Redis serves one call at a time, so a worker waits for as long as the largest of ours."""
_DETAILS = ("cases:", "groups:", "signals:", "episode:")


def stores_in_use(stores: Iterable[Store]) -> list[Store]:
    """The partitions before the first that has closed no day, since every one in use has. `stores` may be endless."""
    return list(takewhile(lambda store: Watermark(store).day is not None, stores))


def last_closed(watermarks: Iterable[Watermark]) -> Day:
    """The last day that every partition has closed, or 0."""
    return min((watermark.day or 0 for watermark in watermarks), default=0)


class StoredCounts:
    """Making one reads each partition's index of series and its last closed day. Counts are read when asked for."""

    def __init__(self, plan: Plan, stores: Sequence[Store]) -> None:
        watermarks = [Watermark(store) for store in stores]
        self.plan = plan
        self.closed: Day | None = last_closed(watermarks) or None
        self._partitions = [
            (store, StoredHistory(plan, store, watermark)) for store, watermark in zip(stores, watermarks, strict=True)
        ]

    def history_of(self, series: Series) -> StoredHistory:
        """The history of its whole partition. It keeps whatever it loads, so threads use `histories`."""
        return self._partitions[partition_of(series.area, len(self._partitions))][1]

    def histories(self, series: Iterable[Series], with_cases: bool = False) -> Iterator[StoredHistory]:
        """The series as their workers have them now. Each history is new, and its rows are some of them."""
        shares = defaultdict(list)
        for one in series:
            shares[partition_of(one.area, len(self._partitions))].append(one)
        for partition, share in shares.items():
            for some in _batches(share):
                store = cast(Store, _NarrowStore(self._partitions[partition][0], some, with_cases))
                history = StoredHistory(self.plan, store, Watermark(store))
                history.load(some)
                yield history

    def known_from(self, series: Series) -> Day:
        """The first day on which no case means 0, and not that the count is unknown."""
        return self.history_of(series).first_known(series)

    def latest_cases(self) -> dict[Series, Day]:
        return {entry.series: entry.latest_case for _, history in self._partitions for entry in history.entries()}

    def county_counts(
        self, first: Day, last: Day, with_case_from: Day = 1
    ) -> Iterator[tuple[list[Series], DailyTable]]:
        """The day counts of the counties' series, in batches that are each of one disease."""
        for store, history in self._partitions:
            by_disease = defaultdict(list)
            for entry in history.entries():
                if entry.level == "county" and entry.latest_case >= with_case_from:
                    by_disease[entry.disease].append(entry.series)
            for series in by_disease.values():
                yield from ((some, _read_counts(store, some, first, last)) for some in _batches(series))

    def monthly_cases(self, first: date, last: date) -> MonthlyCases:
        start = max(first.toordinal(), (self.closed or 0) - self.plan.config.history_days, 1)
        end = min(last.toordinal(), max(self.latest_cases().values(), default=0))
        days = np.datetime64(date.fromordinal(start)) + np.arange(end - start + 1)
        months, month_starts = np.unique(days.astype("datetime64[M]").astype(str), return_index=True)
        return {
            (one.disease, one.area, month): cases
            for series, daily in (self.county_counts(start, end, with_case_from=start) if start <= end else ())
            for one, row in zip(series, np.add.reduceat(daily, month_starts, axis=1, dtype=np.int64), strict=True)
            for month, cases in zip(months.tolist(), row.tolist(), strict=True)
            if cases
        }

    def townships(self, series: Series, first: Day, last: Day) -> Mapping[str, int]:
        (history,) = self.histories([series])
        return history.townships(0, first, last)

    def verdicts(self, series: Series, day: Day, regional_only: bool = False) -> list[Verdict]:
        """Why each detector of the series did or did not fire on that day."""
        (history,) = self.histories([series], with_cases=True)
        return (explain_region if regional_only else explain)(self.plan, history, 0, day, self.closed or 0)

    def too_late(self) -> int:
        """How many cases were reported too late for their own day's signal."""
        return sum(StoredHash.load(store, "lateness", int).get("too_late", 0) for store, _ in self._partitions)

    def quiet_areas(self, with_new_codes: bool = False) -> list[QuietArea]:
        """The counties that have stopped reporting, the worst first, and if asked the codes that may replace them."""
        closed, at_least = self.closed or 0, self.plan.config.monitor.quiet_area_cases
        quiet = [area for partition in self._partitions for area in quiet_areas(*partition, closed, at_least)]
        if with_new_codes and (since := {area.last_case.toordinal() for area in quiet}):
            new = {code: day for own in self._partitions for code, day in new_counties(*own, since, closed).items()}
            quiet = [with_successor(area, new, self.plan.geography) for area in quiet]
        return sorted(quiet, key=lambda area: (-area.missing_cases, area.area))


def reported_cases(plan: Plan, stores: Iterable[Store], first: date, last: date) -> MonthlyCases | None:
    """The cases that the response measures divide by the signals. None while Redis does not answer."""
    try:
        return StoredCounts(plan, stores_in_use(stores)).monthly_cases(first, last)
    except REDIS_ERRORS:
        return None


def _batches(series: list[Series]) -> Iterator[list[Series]]:
    return (series[start : start + _SERIES_AT_ONCE] for start in range(0, len(series), _SERIES_AT_ONCE))


def _read_counts(store: Store, series: Sequence[Series], first: Day, last: Day) -> DailyTable:
    hashes = store.get_all([f"counts:{series_key(one)}" for one in series])
    start, blocks = first % BLOCK_DAYS, range(first // BLOCK_DAYS, last // BLOCK_DAYS + 1)
    daily = np.maximum(read_blocks(hashes, blocks)[:, start : start + last - first + 1], 0)
    return daily.astype(np.min_scalar_type(daily.max()))


class _NarrowStore:
    """A partition as if it held only some series, so that a history of them does not read a nation's index."""

    def __init__(self, store: Store, series: Collection[Series], with_cases: bool) -> None:
        self._store, self._keys = store, [series_key(one) for one in series]
        self._left_out = () if with_cases else _DETAILS
        self.get, self.progress = store.get, store.progress

    def get_all(self, hashes: Sequence[str]) -> list[dict[str, bytes]]:
        if list(hashes) != ["series"]:
            wanted = [name for name in hashes if not name.startswith(self._left_out)]
            found = dict(zip(wanted, self._store.get_all(wanted), strict=True))
            return [found.get(name, {}) for name in hashes]
        entries = zip(self._keys, self._store.get([("series", key) for key in self._keys]), strict=True)
        return [{key: entry for key, entry in entries if entry}]

    def commit(self, *_: object) -> None:
        raise PermissionError("the view only reads the detector's state")
