"""Asks the detectors about series and days, and raises or withdraws signals to match their answers."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
from msgspec import structs

from detectors.base import Detector, Finding, Timing
from detectors.history import WEEK, Points
from detectors.registry import quiet_days_of
from detectors.reportable_event import ReportableEvent
from detectors.single_case import SingleCase
from schemas.case import Case, Day
from schemas.signal import Context, Signal
from stream.config.plan import Plan
from stream.engine.detection.context import context_of
from stream.engine.detection.episodes import run_around
from stream.engine.detection.history import StoredHistory
from stream.engine.detection.lateness import SeriesDay
from stream.engine.detection.runner import DURING_THE_DAY, EACH_CASE, DetectorRunner, Failures, Hit
from stream.engine.detection.signal_state import EventTime, TrackedSignal
from stream.engine.items import CaseChange


class Signalling:
    """Each method adds its events to those that `take_events` then returns."""

    def __init__(self, plan: Plan, history: StoredHistory, failures: Failures, with_context: bool) -> None:
        self._plan, self._history, self._failures, self._with_context = plan, history, failures, with_context
        self._runner = DetectorRunner(plan, history, failures)
        self._events: list[Signal] = []
        self._context: tuple[object, Context] | None = None

    def take_events(self) -> list[Signal]:
        events, self._events, self._context = self._events, [], None
        return events

    def points(self, pairs: Iterable[SeriesDay], final: bool = True) -> Points:
        rows, days = np.array(list(pairs), dtype=np.int64).reshape(-1, 2).T
        return Points(self._history, rows, days, final)

    def raise_during_day(
        self,
        counted: Collection[SeriesDay],
        in_details: Collection[SeriesDay],
        time: EventTime,
        only_changed: bool,
    ) -> None:
        """While reports are still coming, a signal can be raised but not withdrawn.

        Where only details have changed, such as an age or an institution's cases, only the detectors of cases are run.
        """
        pairs = sorted({*counted, *in_details})
        points = replace(self.points(pairs, final=False), only_changed=only_changed)
        self._raise(
            self._runner.hits(points, DURING_THE_DAY, np.array([pair in counted for pair in pairs], np.bool_)), time
        )

    def reconcile(self, points: Points, timings: Collection[Timing], time: EventTime) -> None:
        """Make the active signals of these days exactly those that the counts now give."""
        if not len(points):
            return
        hits = self._runner.hits(points, timings, np.True_)
        lapsed = self._lapsed(points, timings, hits)
        # Raising comes first, so that an episode that passes from one signal to another does not end in between.
        self._raise(hits, time)
        for row, day, signal_id, tracked in lapsed:
            self._withdraw(row, signal_id, *self._why_not(row, day, tracked), time)

    def reportable(self, pairs: Collection[SeriesDay]) -> list[Hit]:
        """The legal thresholds that are reached on these days."""
        return self._runner.hits(self.points(sorted(pairs)), DURING_THE_DAY, only=ReportableEvent) if pairs else []

    def settle_late(self, news: Sequence[Hit], undone: Iterable[Hit], time: EventTime) -> None:
        """On days past `late_days`, where only a signal that was itself raised so late can be withdrawn."""
        self._raise(news, time, too_late=True)
        for hit in undone:
            state = self._history.states[hit.row].signal_state
            raised_on = (signal_id := state.find(hit)) and state.signals[signal_id].active_since
            if signal_id and raised_on and raised_on - hit.last_day > self._plan.config.allowed_lateness:
                self._withdraw(hit.row, signal_id, "corrected", None, time)

    def follow_case(self, row: int, change: CaseChange, today: Day, now: datetime, first_rechecked: Day) -> None:
        """The detectors whose timing is `case` raise and withdraw at once, however late the report."""
        old, new = change.old, None if change.historical else change.new
        if old:
            self._follow_signals(row, old, change, EventTime(max(old.day, today), now))
        if new:
            # Under a spelling that was not recognised then, the case has had no signal.
            self.raise_case(row, new, today, now, change.old_matches if old and old.disease == new.disease else None)
        plugins = self._history.states[row].plugins_of_each_case
        case = None if change.historical or not plugins else new or old
        if case and not all(one.finding_of_case(case) for one in plugins):
            self._assess_days_of_case(row, change, today, now, first_rechecked)

    def raise_case(self, row: int, case: Case, today: Day, now: datetime, met: Collection[str] | None = None) -> None:
        """`met` is for a correction, which is news only to a rule with a `where` that the case did not meet before."""
        for detector in self._history.states[row].of_each_case:
            own = detector if isinstance(detector, SingleCase) else None
            is_news = met is None or (own and own.where and own.where.key not in met)
            finding = detector.finding_of_case(case) if is_news else None
            if finding and (not own or own.follows_absence(self._history, row, case.day)):
                hit = Hit(self._history, row, case.day, detector, finding, self._cases_7d(row, case.day))
                self._raise([hit], EventTime(today, now))

    def recheck_cases(self, row: int, today: Day, now: datetime) -> None:
        """For the cases that overtook a close, and so were assessed before the earlier days were known."""
        if self._history.states[row].plugins_of_each_case and (cases := self._history.cases(row, today, today)):
            hits = self._runner.hits(self.points([(row, today)]), EACH_CASE)
            self._raise(_without_shortcut(hits, cases[-1]), EventTime(today, now))

    def group_cases(self, rows: Iterable[int], time: EventTime) -> None:
        """One notice for each series whose single cases have been too frequent to have their own."""
        for row in sorted(rows, key=self._history.series.__getitem__):
            if self._history.states[row].signal_state.has_cases_to_group:
                signal = self._history.changing(row).signal_state.group_cases(self._cases_7d(row, time.known_on), time)
                if signal:
                    self._emit(signal, row, signal.day.toordinal())

    def _follow_signals(self, row: int, old: Case, change: CaseChange, time: EventTime) -> None:
        """A case that still meets a rule keeps its signal, and takes it along to another day."""
        state, new = self._history.states[row], change.new
        for signal_id, tracked in state.signal_state.active(old.day):
            if tracked.timing != "case" or tracked.subject != old.case_id:
                continue
            own = [one for one in state.of_each_case if one.name == tracked.detector]
            met = [(one, found) for one in own if new and (found := one.finding_of_case(new))]
            if new and new.day == old.day and (met or not any(isinstance(one, SingleCase) for one in own)):
                continue
            if new and met:
                hit = Hit(self._history, row, new.day, *met[0], self._cases_7d(row, new.day))
                time = time._replace(known_on=max(time.known_on, new.day))
                self._emit(self._history.changing(row).signal_state.move(signal_id, hit, time), row, new.day)
            else:
                place = {"case_id": old.case_id, "township": old.township}
                because, finding = "deleted" if change.deleted else "corrected", Finding(0, tracked.threshold, place)
                self._withdraw(row, signal_id, because, finding, time, notify=not change.historical)

    def _assess_days_of_case(
        self, row: int, change: CaseChange, today: Day, now: datetime, first_rechecked: Day
    ) -> None:
        """For a detector that looks at the case's whole day."""
        if change.new:
            self._history.changing(row).cases.keep(change.new)
        for case in {case.day: case for case in (change.old, change.new) if case}.values():
            points, time = self.points([(row, case.day)]), EventTime(max(case.day, today), now)
            hits = self._runner.hits(points, EACH_CASE)
            lapsed = self._lapsed(points, EACH_CASE, hits)
            self._raise(_without_shortcut(hits, case), time)
            for _, day, signal_id, tracked in lapsed:
                # The details of an old day's other cases are gone, so their signals cannot be checked.
                if day >= first_rechecked or tracked.subject in (None, case.case_id):
                    self._withdraw(row, signal_id, "deleted" if change.deleted else "corrected", None, time)

    def _lapsed(
        self, points: Points, timings: Collection[Timing], hits: Sequence[Hit]
    ) -> list[tuple[int, Day, str, TrackedSignal]]:
        """The active signals of these points that are not among the hits. A detector that failed keeps its own."""
        holding = {(hit.row, hit.last_day, hit.detector.name, one) for hit in hits for one in hit.subjects}
        lapsed = [
            (row, day, signal_id, tracked)
            for row, day in zip(points.rows.tolist(), points.days.tolist(), strict=True)
            for signal_id, tracked in self._history.states[row].signal_state.active(day)
            if tracked.timing in timings
            and (row, day, tracked.detector, tracked.subject) not in holding
            and (row, tracked.detector) not in self._runner.failed
            and all(one.judges(tracked.subject) for one in self._detectors(row) if one.name == tracked.detector)
        ]
        return sorted(lapsed, key=lambda one: (self._history.series[one[0]], one[1], one[2]))

    def _why_not(self, row: int, day: Day, tracked: TrackedSignal) -> tuple[str, Finding | None]:
        """The name of the rule that now fails, and the figures as they now are."""
        for detector in self._detectors(row):
            if detector.name == tracked.detector:
                try:
                    assessment = detector.assess(self.points([(row, day)]))
                    rule = assessment.stopped_by(0)
                    same = (finding for finding in assessment.findings(0) if finding.subject == tracked.subject)
                    return rule.name if rule else "corrected", next(same, None)
                except Exception as error:
                    self._failures.note(detector.name, self._history.series[row], error)
                    return "corrected", None
        return "not_configured", None

    def _raise(self, hits: Sequence[Hit], time: EventTime, too_late: bool = False) -> None:
        hits = [hit for hit in hits if not hit.is_premature(self._plan, time.known_on)]
        days: dict[tuple[int, bool], set[Day]] = defaultdict(set)
        for hit in hits:
            days[hit.row, hit.detector.regional].add(hit.last_day)
        for hit in hits:
            quiet_days = quiet_days_of(hit.detector.regional, self._plan.config.quiet_days)
            run = run_around(hit.last_day, days[hit.row, hit.detector.regional], quiet_days)
            state = self._history.changing(hit.row).signal_state
            for signal in state.raise_(hit, EventTime(max(time.known_on, hit.last_day), time.at), run, too_late):
                if hit.detector.reads_institutions:
                    # The county may have no case of its own, and a series that is not listed is not read back.
                    self._history.list_series(hit.row, nearby=hit.last_day)
                self._emit(signal, hit.row, hit.last_day)

    def _withdraw(
        self, row: int, signal_id: str, because: str, finding: Finding | None, time: EventTime, notify: bool = True
    ) -> None:
        state = self._history.changing(row).signal_state
        last_day = state.signals[signal_id].last_day
        self._emit(
            state.withdraw(signal_id, because, finding, self._cases_7d(row, last_day), time, notify), row, last_day
        )

    def _emit(self, signal: Signal, row: int, last_day: Day) -> None:
        if self._with_context:
            # Many schools of one county may signal at once, and all of them have the county's context.
            changes = self._history.states[row].changes
            if self._context is None or self._context[0] != (row, last_day, changes):
                self._context = (row, last_day, changes), context_of(self._plan, self._history, row, last_day)
            signal = structs.replace(signal, context=self._context[1])
        self._events.append(signal)

    def _detectors(self, row: int) -> tuple[Detector, ...]:
        return self._plan.detectors(self._history.series[row])

    def _cases_7d(self, row: int, day: Day) -> int:
        return int(self._history.counts.window(row, day, WEEK))


def _without_shortcut(hits: Iterable[Hit], case: Case) -> list[Hit]:
    """A detector that has `finding_of_case` has raised the case's signal already."""
    return [hit for hit in hits if not (isinstance(hit.detector, SingleCase) or hit.detector.finding_of_case(case))]
