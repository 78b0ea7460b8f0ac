"""Replays weeks of days at once, which is possible when each report came on its own day."""

from collections.abc import Iterator
from functools import cache
from itertools import chain
from operator import attrgetter, itemgetter

import numpy as np

from detectors.history import CACHED_FIT_DAYS, FixedHistory
from detectors.registry import quiet_days_of
from detectors.stats.calendar import is_sunday
from detectors.stats.numeric import Ints
from schemas.case import Day
from schemas.diseases.generations import quiet_days_in_institution
from schemas.signal import Signal
from stream.config.plan import Plan
from stream.engine.detection.runner import AT_THE_CLOSE, WEEKLY, DetectorRunner, Failures, Hit
from stream.engine.detection.signal_state import EventTime, SignalState
from stream.offline.replay.period import Period, end_of
from stream.offline.replay.table import active_points

_POINTS_AT_ONCE = 100_000
_LEAST_DAYS_AT_ONCE = 28


def replay_bulk(history: FixedHistory, plan: Plan, start: Day, period: Period, failures: Failures) -> Iterator[Signal]:
    """In order, and made as they are asked for. `start` is the first day on which a detector may fire."""

    @cache
    def close_of(day: Day) -> EventTime:
        return EventTime(day, end_of(day, plan.config.zone))

    search, first = _Search(plan, history, failures), max(start, period.first)
    states: dict[int, SignalState] = {}
    latest: dict[int, Day] = {}
    rank = {row: rank for rank, row in enumerate(sorted(range(len(history.series)), key=history.series.__getitem__))}
    for hits in chain([search.leading_up_to(first, start)], search.between(first, period.last)):
        signals: list[tuple[int, Signal]] = []
        # One series at a time, so that its state and its cases stay in the processor's cache.
        for hit in sorted(hits, key=lambda hit: hit.row << 32 | hit.last_day):
            row, day = hit.row, hit.last_day
            if hit.is_premature(plan, period.last):
                continue
            # Nothing is withdrawn here, so an episode that has gone quiet can be forgotten.
            if day - latest.get(row, 0) > search.quiet_days[row]:
                states[row] = SignalState(history.series[row], plan.config.quiet_days)
            latest[row] = day
            for signal in states[row].raise_(hit, close_of(day)):
                signals.append((day << 32 | rank[row], signal))
        yield from filter(period.holds, map(itemgetter(1), sorted(signals, key=itemgetter(0))))


class _Search:
    """Finds the rules that hold, for a run of days at a time."""

    def __init__(self, plan: Plan, history: FixedHistory, failures: Failures) -> None:
        self._history, self._runner = history, DetectorRunner(plan, history, failures)
        self._rows = np.arange(len(history.series))
        planned = list(map(plan.detectors, history.series))
        regional = (any(one.regional for one in own) for own in planned)
        self.quiet_days = [quiet_days_of(one, plan.config.quiet_days, to_fall=True) for one in regional]
        self._names_institutions = history.names_institutions
        if history.names_institutions:
            in_one = (quiet_days_in_institution(one.disease, plan.config.quiet_days) for one in history.series)
            self.quiet_days = list(map(max, self.quiet_days, in_one))
        self._min_cases = np.array([min((one.min_cases_7d() for one in own), default=1) for own in planned])

    def between(self, first: Day, last: Day) -> Iterator[list[Hit]]:
        step = max(_POINTS_AT_ONCE // max(len(self._rows), 1), _LEAST_DAYS_AT_ONCE)
        for day in range(first, last + 1, step):
            yield self._hits(self._rows, day, min(day + step - 1, last))
            self._forget_fits(before=day + step - CACHED_FIT_DAYS)

    def leading_up_to(self, day: Day, start: Day) -> list[Hit]:
        """Those of the episodes that may go on into this day. No earlier one can change what follows."""
        reach = day - np.array(self.quiet_days, dtype=np.int64)
        found, step = [], _LEAST_DAYS_AT_ONCE
        while day > start and len(rows := np.flatnonzero(reach < day)):
            first = max(day - step, start)
            for hit in sorted(self._hits(rows, first, day - 1), key=attrgetter("last_day"))[::-1]:
                if hit.last_day >= reach[hit.row]:
                    reach[hit.row] = hit.last_day - self.quiet_days[hit.row]
                    found.append(hit)
            day, step = first, 2 * step
        return found[::-1]

    def _forget_fits(self, before: Day) -> None:
        for fits in map(self._history.cached_fits, self._rows.tolist()):
            for day in [day for day in fits if day < before]:
                del fits[day]

    def _hits(self, rows: Ints, first: Day, last: Day) -> list[Hit]:
        hits: list[Hit] = []
        step = max(_POINTS_AT_ONCE // (last - first + 1), 1)
        for begin in range(0, len(rows), step):
            some = rows[begin : begin + step]
            points = active_points(self._history, first, last, some, with_region=self._names_institutions)
            if not self._names_institutions:
                points = points[points.rolling >= self._min_cases[points.rows]]
            hits += self._runner.hits(points, AT_THE_CLOSE, np.True_)
            hits += self._runner.hits(points[is_sunday(points.days)], WEEKLY, np.True_)
        return hits
