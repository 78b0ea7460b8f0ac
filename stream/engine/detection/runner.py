"""Runs each series' detectors, and keeps one that fails from stopping the others."""

import logging
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from detectors.base import Detector, Finding, Timing
from detectors.history import WEEK, History, Points, Series
from detectors.stats.numeric import Bools
from schemas.case import Day
from schemas.errors import UserError
from schemas.signal import Phase, phase_of
from stream.config.logs import stack_of
from stream.config.plan import Plan

EACH_CASE: tuple[Timing, ...] = ("case",)
DURING_THE_DAY: tuple[Timing, ...] = ("report",)
AT_THE_CLOSE: tuple[Timing, ...] = ("report", "day")
WEEKLY: tuple[Timing, ...] = ("week",)

_MOST_RETRIES = 64
"""Enough to find a few failing series among a nation's, and few enough for a detector that fails on all."""

log = logging.getLogger(__name__)


def signal_day(timing: Timing, last_day: Day) -> Day:
    """A signal's day is the last of its data, but a weekly one bears its Monday."""
    return last_day - WEEK + 1 if timing == "week" else last_day


class Hit(NamedTuple):
    """A rule that holds."""

    history: History
    row: int
    last_day: Day
    detector: Detector
    finding: Finding
    cases_7d: int
    final: bool = True

    @property
    def subjects(self) -> tuple[str | None, ...]:
        return (self.finding.subject, *self.finding.aliases)

    @property
    def phase(self) -> Phase:
        return phase_of(self.detector.name, self.finding.evidence)

    def is_premature(self, plan: Plan, today: Day) -> bool:
        return self.phase != "rising" and self.last_day > today - plan.days_to_settle

    def order(self) -> tuple[object, ...]:
        """The first of a series is the one that people hear of: the most exact place, then the latest figures."""
        finding = self.finding
        # A legal threshold comes before a cluster in the same school, which then needs no notice of its own.
        exactness = not finding.subject, not finding.places, not finding.evidence.get("reportable")
        return self.history.series[self.row], exactness, -self.last_day, self.detector.name


class Failures(dict[str, str]):
    """For each detector that raised an exception, a sentence that says where it first did."""

    def note(self, detector: str, series: Series, error: Exception) -> None:
        if detector not in self:
            self[detector] = f"{detector} failed with {type(error).__name__} on {series.disease} in {series.area}."
            log.error("%s The other detectors go on.\n%s", self[detector], stack_of(error))

    def raise_if_any(self) -> None:
        if self:
            raise DetectorFailedError(" ".join([*self.values(), "Its signals are incomplete."]))


class DetectorFailedError(UserError):
    """Raised at the end of a replay, once the other detectors' signals have been given."""


class DetectorRunner:
    def __init__(self, plan: Plan, history: History, failures: Failures) -> None:
        self.failed: set[tuple[int, str]] = set()
        """The rows and detectors that failed in the last call of `hits`."""
        self._plan, self._history, self._failures = plan, history, failures
        self._detector_sets: dict[tuple[Detector, ...], int] = {}
        self._set_of_row = np.zeros(0, dtype=np.int64)
        self._runs_in_set: dict[Detector, np.ndarray] = {}

    def hits(
        self,
        points: Points,
        timings: Collection[Timing],
        counted: Bools | np.bool_ | None = None,
        only: type = Detector,
    ) -> list[Hit]:
        """`counted` marks the points whose counts have changed. A detector of counts is asked only about those.

        With it, no detector is asked about a point that has no recent case, with one exception.
        One that reads institutions is asked about all, since an institution's patients may live in other counties.
        """
        self._index_new_rows()
        self.failed = set()
        hits = []
        sets = self._set_of_row[points.rows]
        with_cases = np.True_ if counted is None else points.rolling > 0
        with_new_counts = np.True_ if counted is None else counted & with_cases
        for detector, runs in self._runs_in_set.items():
            if detector.timing in timings and isinstance(detector, only):
                wanted = with_cases if detector.needs == "cases" else with_new_counts
                if (asked := runs[sets] if detector.reads_institutions else runs[sets] & wanted).any():
                    hits += self._hits_despite_failures(detector, points[asked])
        return sorted(hits, key=Hit.order)

    def _hits_despite_failures(self, detector: Detector, points: Points) -> list[Hit]:
        """A group of series on which it fails is halved, so that one bad series costs no other its signals."""
        hits: list[Hit] = []
        groups, retries = [points], 0
        while groups:
            group = groups.pop()
            try:
                hits += self._hits(detector, group)
            except Exception as error:
                rows, retries = np.unique(group.rows), retries + 1
                if len(rows) > 1 and retries <= _MOST_RETRIES:
                    lower = group.rows < rows[len(rows) // 2]
                    groups += [group[lower], group[~lower]]
                else:
                    self.failed.update((row, detector.name) for row in rows.tolist())
                    self._failures.note(detector.name, group.series(0), error)
        return hits

    def _hits(self, detector: Detector, points: Points) -> list[Hit]:
        assessment, rows, days = detector.assess(points), points.rows, points.days
        return [
            Hit(self._history, rows.item(i), days.item(i), detector, finding, points.rolling.item(i), points.final)
            for i in assessment.fired().tolist()
            for finding in assessment.findings(i)
        ]

    def _index_new_rows(self) -> None:
        if new := self._history.series[len(self._set_of_row) :]:
            sets = [
                self._detector_sets.setdefault(self._plan.detectors(series), len(self._detector_sets)) for series in new
            ]
            self._set_of_row = np.append(self._set_of_row, sets)
            detectors = dict.fromkeys(detector for detector_set in self._detector_sets for detector in detector_set)
            self._runs_in_set = {
                one: np.array([one in detector_set for detector_set in self._detector_sets]) for one in detectors
            }
