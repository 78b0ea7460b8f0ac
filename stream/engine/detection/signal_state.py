"""One series' signals and episodes: which are active, and which have been notified.

The state changes only through `apply`, so it can be restored from the `signals` topic.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date, datetime
from hashlib import blake2b
from itertools import chain, islice
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct, structs

from detectors.base import Finding, Timing
from detectors.history import WEEK, Series
from detectors.registry import DETECTORS, is_regional, quiet_days_of
from detectors.reportable_event import ReportableEvent
from detectors.single_case import SingleCase
from detectors.stats.summary import STRONGEST, reason_of, strength_of
from schemas.case import Day
from schemas.diseases.generations import quiet_days_in_institution
from schemas.signal import Change, Signal, names_an_institution
from schemas.where import Where, split_subgroup, subgroup
from stream.engine.detection.episodes import Episode, institutions_behind
from stream.engine.detection.patients import who_they_are
from stream.engine.detection.runner import Hit, signal_day
from stream.state.store import Writes
from stream.state.stored_hash import StoredHash

_GROWTH_TO_LOOK_AGAIN = 1.25
_MOST_GROUPED_IDS = 200


def timing_of(detector: str) -> Timing:
    return kind.timing if (kind := DETECTORS.find(detector)) else "day"


class TrackedSignal(Struct, frozen=True, array_like=True, gc=False):
    """A signal as of its latest event."""

    detector: str
    day: Day
    subject: str | None
    sequence: int
    episode_id: str
    active_since: Day | None
    known_on: Day
    notified: bool
    count: int
    threshold: float
    places: tuple[str, ...]
    selected: bool = False
    """It is a single case of a disease whose other cases are no signals."""
    died: bool = False
    """It is a single case whose death has been told, or waits for the day's notice."""

    @property
    def timing(self) -> Timing:
        return timing_of(self.detector)

    @property
    def last_day(self) -> Day:
        return self.day + WEEK - 1 if self.timing == "week" else self.day


class EventTime(NamedTuple):
    """When an event is made: the day under way by the log's clock, and the time."""

    known_on: Day
    at: datetime


def where_of(signal: Signal) -> Where | None:
    """The subgroup whose counts raised it, if it was not the whole disease."""
    where = signal.evidence.get("where")
    return msgspec.convert(where, Where) if isinstance(where, dict) and timing_of(signal.detector) != "case" else None


def series_of(signal: Signal) -> Series:
    where = where_of(signal)
    return Series(subgroup(signal.disease, where.key if where else ""), signal.area, signal.level)


def _waits_for_group(tracked: TrackedSignal) -> bool:
    return tracked.detector == SingleCase.name and bool(tracked.active_since) and not tracked.notified


def _is_selected(evidence: Mapping[str, Any], detector: str) -> bool:
    return detector == SingleCase.name and ("matches" in evidence or "absent_days" in evidence)


def _digest(*parts: object) -> str:
    return blake2b("\0".join(map(str, parts)).encode(), digest_size=10).hexdigest()


class SignalState:
    def __init__(
        self,
        series: Series,
        quiet_days: int,
        key: str = "",
        signals: dict[str, bytes] | None = None,
        episodes: dict[str, bytes] | None = None,
    ) -> None:
        self._series, self._quiet_days = series, quiet_days
        self._disease, key_of_where = split_subgroup(series.disease)
        self._where = {"where": msgspec.json.decode(key_of_where)} if key_of_where else {}
        self._institution_quiet_days = quiet_days_in_institution(self._disease, quiet_days)
        self.signals = StoredHash(f"signals:{key}", TrackedSignal, signals or {})
        self._episodes = StoredHash(f"episode:{key}", Episode, episodes or {})
        if latest := self._episodes.pop("latest", None):
            # Version 1 of the state kept one episode, under this name.
            self._episodes[latest.episode_id] = latest
        self._index_all()

    def absorb(self, other: "SignalState") -> None:
        """Take over the signals of another spelling of the disease, or of an old code. They keep their ids."""
        for signal_id, tracked in other.signals.items():
            # After a loss of Redis, later events may have been read back already.
            if signal_id not in self.signals or self.signals[signal_id].sequence < tracked.sequence:
                self.signals[signal_id] = tracked
        self._episodes.update({key: one for key, one in other._episodes.items() if key not in self._episodes})
        self._index_all()

    def take_all(self) -> tuple[dict[str, bytes], dict[str, bytes]]:
        """Remove the signals and the episodes, and return them as they are stored."""
        taken = self.signals.encoded(), self._episodes.encoded()
        self.signals.clear()
        self._episodes.clear()
        self._index_all()
        return taken

    def recode(self, changes: Mapping[str, str]) -> None:
        """A township under a new code is no new place."""
        self._episodes.update({key: episode.recoded(changes) for key, episode in self._episodes.items()})

    def active(self, last_day: Day) -> list[tuple[str, TrackedSignal]]:
        """The active signals whose data end on this day."""
        if not (ids := self._by_last_day.get(last_day)):
            return []
        return [(signal_id, tracked) for signal_id in ids if (tracked := self.signals[signal_id]).active_since]

    def find(self, hit: Hit) -> str | None:
        """The id of its signal, if that is active, under its own subject or one that it has had."""
        for subject in hit.subjects:
            for signal_id in self._by_subject.get((hit.detector.name, hit.last_day, subject), ()):
                if self.signals[signal_id].active_since:
                    return signal_id
        return None

    def raise_(
        self, hit: Hit, time: EventTime, run: tuple[Day, Day] | None = None, too_late: bool = False
    ) -> list[Signal]:
        """The events for a rule that holds. There are none if its signal is active and there is no news.

        `run` is the first and last day of the signals that are being raised with it, and so share its episode.
        A signal that is `too_late` gets an id of its own, since an earlier one of its day may have been forgotten.
        """
        detector, finding, last_day = hit.detector.name, hit.finding, hit.last_day
        day = date.fromordinal(signal_day(hit.detector.timing, last_day))
        active, in_institution = self.find(hit), names_an_institution(finding.places)
        signal_id = active or _digest(detector, *self._series, day, finding.subject or "", *[time.known_on] * too_late)
        if active and hit.detector.timing == "case" and finding.subject:
            # A case has one signal, but its death is news to a rule about deaths.
            tracked = self.signals[active]
            is_death = isinstance(hit.detector, SingleCase) and hit.detector.where and hit.detector.where.died
            if not is_death or tracked.died:
                return []
            return [self._raised(active, hit, finding, time, tracked.episode_id, "escalated")]
        if active:
            tracked = self.signals[active]
            # A signal keeps the subject that it was first raised with.
            finding = structs.replace(finding, subject=tracked.subject)
            episode, is_new_place = self._episodes.get(tracked.episode_id), False
        else:
            episode = self._episode_of_institution(hit) if self._by_institution else None
            is_new_place = not episode and in_institution
            episode = episode or self._episode_near(*(run or (last_day, last_day)), hit)
        if episode and not in_institution:
            is_new_place = episode.is_new_place(hit, finding)
        is_news = is_new_place or (episode.has_grown(hit) if episode else not active)
        if is_news and (schools := self._institutions_behind(hit, finding, time.known_on)):
            finding = structs.replace(finding, evidence=finding.evidence | {"explained_by": list(schools)})
            episode, is_news = episode if active else self._episodes.get(next(iter(schools.values())), episode), False
        events = []

        def emit(finding: Finding, change: Change, new_place: bool = False) -> Episode:
            signal = self._raised(
                signal_id, hit, finding, time, episode.episode_id if episode else None, change, new_place
            )
            events.append(signal)
            return self._episodes[signal.episode_id]

        if episode is None:
            if active or hit.phase != "rising":
                return []
            episode = emit(finding, "opened")
        elif is_news:
            episode = emit(finding, "escalated", is_new_place)
        elif not active:
            episode = emit(finding, "continued")
        for cluster in finding.secondary:
            # Within a rise of the whole county, a lesser cluster is no separate outbreak.
            is_new_place = episode.names_a_place and episode.is_new_place(hit, cluster)
            if is_new_place and not self._institutions_behind(hit, cluster, time.known_on):
                episode = emit(cluster, "escalated", new_place=True)
        return events

    def move(self, signal_id: str, hit: Hit, time: EventTime) -> Signal:
        """The event for a single case that now counts on another day. It is no news."""
        return self._raised(signal_id, hit, hit.finding, time, self.signals[signal_id].episode_id, None)

    def group_cases(self, cases_7d: int, time: EventTime) -> Signal | None:
        """One event for the single cases that nobody has been notified of, on the latest of them."""
        waiting = sorted(
            (one.day, one.subject or "", key) for key, one in self.signals.items() if _waits_for_group(one)
        )
        self.has_cases_to_group = False
        if not waiting:
            return None
        tracked = self.signals[signal_id := waiting[-1][2]]
        ids = [case_id for _, case_id, _ in waiting]
        evidence = {"case_id": tracked.subject, "grouped_cases": len(ids), "case_ids": ids[-_MOST_GROUPED_IDS:]}
        deaths = sum(self.signals[key].died for _, _, key in waiting)
        signal = Signal(
            signal_id=signal_id,
            sequence=tracked.sequence + 1,
            status="raised",
            detector=tracked.detector,
            disease=self._disease,
            area=self._series.area,
            day=date.fromordinal(tracked.day),
            subject=tracked.subject,
            known_on=date.fromordinal(time.known_on),
            raised_at=time.at,
            count=len(ids),
            threshold=tracked.threshold,
            strength=STRONGEST,
            reason="Single cases have become frequent, so the day's share one notice.",
            cases_7d=cases_7d,
            places=tuple(sorted({place for _, _, key in waiting for place in self.signals[key].places})),
            episode_id=tracked.episode_id,
            change="escalated",
            notify=True,
            evidence=evidence | {"deaths": deaths} if deaths else evidence,
        )
        self.apply(signal)
        return signal

    def _is_frequent(self, hit: Hit, today: Day) -> bool:
        if not (most := hit.detector.daily_after if isinstance(hit.detector, SingleCase) else 0):
            return False
        days = (self._by_last_day.get(day, ()) for day in {hit.last_day, *range(today - WEEK + 1, today + 1)})
        recent = (
            one for one in map(self.signals.__getitem__, chain(*days)) if one.timing == "case" and one.active_since
        )
        # A death is not lost among the cases of an outbreak.
        alike = (one for one in recent if one.died or not hit.finding.evidence.get("died"))
        return len(list(islice(alike, most))) == most

    def _raised(
        self,
        signal_id: str,
        hit: Hit,
        finding: Finding,
        time: EventTime,
        episode_id: str | None,
        change: Change | None,
        new_place: bool = False,
    ) -> Signal:
        sequence = tracked.sequence + 1 if (tracked := self.signals.get(signal_id)) else 1
        if hit.detector.timing == "case":
            notify = change is not None and not self._is_frequent(hit, time.known_on)
        else:
            notify = change not in (None, "continued")
        evidence = finding.evidence | self._where | ({"new_place": True} if new_place else {})
        signal = Signal(
            signal_id=signal_id,
            sequence=sequence,
            status="raised",
            detector=hit.detector.name,
            disease=self._disease,
            area=self._series.area,
            level=self._series.level,
            day=date.fromordinal(signal_day(hit.detector.timing, hit.last_day)),
            subject=finding.subject,
            known_on=date.fromordinal(time.known_on),
            raised_at=time.at,
            count=finding.count,
            threshold=finding.threshold,
            expected=finding.expected,
            strength=strength_of(finding),
            reason=reason_of(hit.detector.name, finding),
            cases_7d=hit.cases_7d,
            places=finding.places,
            episode_id=episode_id or _digest("episode", signal_id, sequence),
            # To a subscriber that knows nothing of phases, the rest of a wave is never a new or a growing alert.
            change=change if change and hit.phase == "rising" else "continued",
            notify=notify,
            evidence=evidence | who_they_are(hit, finding) if notify else evidence,
        )
        self.apply(signal)
        return signal

    def withdraw(
        self,
        signal_id: str,
        because: str,
        finding: Finding | None,
        cases_7d: int,
        time: EventTime,
        notify: bool = True,
    ) -> Signal:
        """The event for an active signal whose rule no longer holds. `finding` is how it looks now."""
        tracked = self.signals[signal_id]
        finding = finding or Finding(tracked.count, tracked.threshold, {})
        others_active = any(self._others(signal_id))
        signal = Signal(
            signal_id=signal_id,
            sequence=tracked.sequence + 1,
            status="withdrawn",
            detector=tracked.detector,
            disease=self._disease,
            area=self._series.area,
            level=self._series.level,
            day=date.fromordinal(tracked.day),
            subject=tracked.subject,
            known_on=date.fromordinal(time.known_on),
            raised_at=time.at,
            count=finding.count,
            threshold=finding.threshold,
            expected=finding.expected,
            strength=0.0,
            reason=f"The {tracked.detector} rule no longer holds: {because.replace('_', ' ')}.",
            cases_7d=cases_7d,
            places=tracked.places,
            episode_id=tracked.episode_id,
            change="continued",
            episode_stands=others_active,
            notify=notify and (not others_active or (tracked.notified and not self._successor(signal_id))),
            evidence={**finding.evidence, **self._where, "withdrawn_because": because},
        )
        self.apply(signal)
        return signal

    def apply(self, signal: Signal) -> None:
        signal_id, known_on, raised = signal.signal_id, signal.known_on.toordinal(), signal.status == "raised"
        was = before = self.signals.get(signal_id)
        if before and (before.sequence >= signal.sequence or not before.active_since):
            before = None  # It was withdrawn, or is being read back from its start.
        is_move = bool(before) and signal.change == "continued"
        dies = bool(signal.evidence.get("died")) and not is_move
        tracked = self.signals[signal_id] = TrackedSignal(
            signal.detector,
            signal.day.toordinal(),
            signal.subject,
            signal.sequence,
            signal.episode_id,
            ((before and before.active_since) or known_on) if raised else None,
            known_on,
            raised and (signal.notify or bool(before and before.notified and not dies)),
            signal.count,
            signal.threshold,
            tuple(dict.fromkeys(before.places + signal.places)) if before else signal.places,
            before.selected if before else _is_selected(signal.evidence, signal.detector),
            dies or bool(before and before.died),
        )
        timing, last_day = tracked.timing, tracked.last_day
        if not was:
            self._index(signal_id, tracked)
        elif was.day != tracked.day:
            self._index_all()
        self.has_cases_to_group |= _waits_for_group(tracked)
        if "grouped_cases" in signal.evidence:
            waiting = {key: one for key, one in self.signals.items() if _waits_for_group(one)}
            self.signals.update({key: structs.replace(one, notified=True) for key, one in waiting.items()})
        episode = self._episodes.get(signal.episode_id) or Episode(signal.episode_id, 0)
        if raised:
            self._episodes[signal.episode_id] = episode.after(signal, timing, late=last_day < known_on)
        elif signal.notify and signal.episode_id in self._episodes:
            still_named = {place for _, other in self._others(signal_id) for place in other.places}
            self._episodes[signal.episode_id] = episode.without(signal, set(tracked.places) - still_named)
        elif before and before.notified and (successor := self._successor(signal_id)):
            self.signals[successor] = structs.replace(self.signals[successor], notified=True)

    def forget(self, before: Day, single_cases_before: Day) -> None:
        """Drop the signals that can no longer change or keep an episode going. None before `before` can change."""
        for signal_id, tracked in list(self.signals.items()):
            quiet_days = quiet_days_of(is_regional(tracked.detector), self._quiet_days, to_fall=True)
            quiet_days = self._institution_quiet_days if names_an_institution(tracked.places) else quiet_days
            quiet = tracked.known_on + quiet_days < before
            if quiet and (tracked.timing != "case" or tracked.day < single_cases_before):
                del self.signals[signal_id]
        for episode_id in self._episodes.keys() - {tracked.episode_id for tracked in self.signals.values()}:
            del self._episodes[episode_id]
        self._index_all()

    def flush(self, writes: Writes) -> None:
        self.signals.flush(writes)
        self._episodes.flush(writes)

    def _index_all(self) -> None:
        self._by_last_day: dict[Day, list[str]] = defaultdict(list)
        self._by_subject: dict[tuple[str, Day, str | None], list[str]] = defaultdict(list)
        self._explained: dict[tuple[Day, tuple[str, ...], str], tuple[float, dict[str, str]]] = {}
        self.has_cases_to_group = any(map(_waits_for_group, self.signals.values()))
        self._by_institution: dict[str, list[str]] = defaultdict(list)
        for signal_id, tracked in sorted(self.signals.items()):
            self._index(signal_id, tracked)

    def _index(self, signal_id: str, tracked: TrackedSignal) -> None:
        self._by_last_day[last_day := tracked.last_day].append(signal_id)
        self._by_subject[tracked.detector, last_day, tracked.subject].append(signal_id)
        if names_an_institution(tracked.places):
            self._by_institution[tracked.places[0]].append(signal_id)

    def _episode_of_institution(self, hit: Hit) -> Episode | None:
        """That of the nearest signal about the same institution, within the quiet time of the disease."""
        places = (*hit.finding.places, *hit.finding.aliases)
        about_it = (self.signals[one] for place in places for one in self._by_institution.get(place, ()))
        gaps = [(abs(one.last_day - hit.last_day), one.episode_id) for one in about_it if one.active_since]
        if not gaps or (nearest := min(gaps))[0] > self._institution_quiet_days:
            return None
        return self._episodes.get(nearest[1]) or Episode(nearest[1], hit.cases_7d)

    def _institutions_behind(self, hit: Hit, finding: Finding, today: Day) -> dict[str, str]:
        """The institutions with an open outbreak that account for a rise in the counts, each with its episode's id."""
        if not self._by_institution or hit.detector.needs == "cases" or hit.detector.regional:
            return {}
        # It takes a pass over their cases, so it is asked again only at its day's close, or if the rise outgrows them.
        rise = hit.last_day, finding.places, str(finding.evidence.get("days"))
        enough_for, schools = self._explained.get(rise, (0, {}))
        if schools and not (hit.final and hit.last_day == today) and finding.count < enough_for:
            return schools
        told = {
            place: tracked.episode_id
            for place, ids in self._by_institution.items()
            for tracked in map(self.signals.__getitem__, ids)
            if tracked.active_since and abs(tracked.last_day - hit.last_day) <= self._institution_quiet_days
        }
        cases = institutions_behind(hit, finding, told.keys())
        schools = {place: told[place] for place in cases}
        self._explained[rise] = max(_GROWTH_TO_LOOK_AGAIN * finding.count, 2 * sum(cases.values())), schools
        return schools

    def _episode_near(self, first: Day, last: Day, hit: Hit) -> Episode | None:
        """It goes by the days of the data, so that a late signal joins the episode that a punctual one would have.

        Selected cases, such as deaths, have episodes of their own, or an outbreak that followed one would be no news.
        """
        regional, selected = hit.detector.regional, _is_selected(hit.finding.evidence, hit.detector.name)
        quiet_days = quiet_days_of(regional, self._quiet_days, to_fall=hit.phase != "rising")
        for day in filter(self._by_last_day.__contains__, range(last + quiet_days, first - quiet_days - 1, -1)):
            for _, tracked in self.active(day):
                if (is_regional(tracked.detector), tracked.selected) == (regional, selected):
                    episode = self._episodes.get(tracked.episode_id) or Episode(tracked.episode_id, tracked.count)
                    return episode if episode.admits(hit) else None
        return None

    def _others(self, signal_id: str) -> Iterator[tuple[str, TrackedSignal]]:
        """The other active signals of its episode."""
        episode_id = self.signals[signal_id].episode_id
        return (
            (other_id, other)
            for other_id, other in self.signals.items()
            if other.episode_id == episode_id and other.active_since and other_id != signal_id
        )

    def _successor(self, signal_id: str) -> str | None:
        """An active signal that says the same of another day. Late reports often move a signal by a day."""
        tracked = self.signals[signal_id]
        # Any signal about a school says all that a cluster there did. Only a legal threshold says more.
        is_a_cluster = names_an_institution(tracked.places) and tracked.detector != ReportableEvent.name
        alike = (
            (other.day, other_id)
            for other_id, other in self._others(signal_id)
            if (is_a_cluster or (other.detector, other.subject) == (tracked.detector, tracked.subject))
            and (not tracked.places or not set(tracked.places).isdisjoint(other.places))
        )
        return None if tracked.timing == "case" else max(alike, default=(0, None))[1]
