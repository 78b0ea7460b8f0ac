"""What the notices of an episode have said, and so whether another signal of it is news."""

from collections import Counter
from collections.abc import Collection, Mapping, Set
from typing import cast, get_args

from msgspec import Struct, structs

from detectors.base import Finding, Timing
from detectors.cases_by_institution import NAMING_DAYS
from detectors.cases_by_setting import Kind
from detectors.history import WEEK
from detectors.registry import DETECTORS, is_regional
from schemas.case import Case, Day
from schemas.signal import Phase, Signal, names_an_institution
from stream.engine.detection.runner import Hit

LONGEST_CLUSTER_DAYS = 2 * WEEK
"""How far back a cluster's cases are read, to see whether a school and a township have the same ones."""


class Episode(Struct, frozen=True, array_like=True, gc=False):
    episode_id: str
    cases_at_last_notice: int
    townships: frozenset[str] = frozenset()
    settings: frozenset[str] = frozenset()
    milestones: frozenset[str] = frozenset()
    phase: Phase = "rising"
    phase_day: Day = 0
    """Of a wave, the latest day that was in its present phase."""

    @property
    def names_a_place(self) -> bool:
        return bool(self.townships or self.settings)

    def has_grown(self, hit: Hit) -> bool:
        """Whether it has entered another phase, reached a milestone, or doubled since its last notice."""
        if hit.phase != self.phase:
            # An earlier day is checked again when a report is late, and is no news of the present.
            return hit.last_day > self.phase_day
        if all(hit.detector.milestones(subject, hit.finding.evidence) - self.milestones for subject in hit.subjects):
            return True
        has_doubled = hit.cases_7d >= 2 * max(self.cases_at_last_notice, 1)
        return has_doubled and hit.detector.is_told_of_doubling(hit.finding.evidence)

    def admits(self, hit: Hit) -> bool:
        """A rise after a wave's end is a new wave."""
        return self.phase != "ended" or hit.phase == "ended" or hit.last_day <= self.phase_day

    def is_new_place(self, hit: Hit, finding: Finding) -> bool:
        """A setting and the township around it are one place only if most of their cases are the same ones.

        It is not asked of an institution, whose name is always news.
        """
        if not finding.places:
            return False
        if _is_setting(hit.detector.timing, finding.subject):
            if self.settings or not self.townships:
                return self.settings.isdisjoint((*finding.places, *finding.aliases))
            own = [case for cases in _patients_in(hit, finding, set(finding.places)).values() for case in cases]
            return 2 * sum(case.township in self.townships for case in own) <= len(own)
        # A cluster's edge shifts from day to day, so only one that shares no township is new.
        if not self.townships.isdisjoint(_with_cases(finding)):
            return False
        homes = {place for place in self.settings if not names_an_institution([place])}
        inside = {
            case.case_id
            for cases in _patients_in(hit, finding, homes).values()
            for case in cases
            if case.township in finding.places
        }
        explained = len(inside)
        return not explained or 2 * explained < finding.count - (finding.expected or 0)

    def after(self, signal: Signal, timing: Timing, late: bool) -> "Episode":
        """With a signal that was raised."""
        phase, day = signal.phase, signal.day.toordinal()
        if day > self.phase_day and is_regional(signal.detector):
            return structs.replace(self, phase=phase, phase_day=day).after(signal, timing, late)
        noticed = self.cases_at_last_notice
        if signal.notify:
            # A notice about an earlier day takes back nothing that was said of a later one.
            noticed = max(noticed, signal.cases_7d) if late else signal.cases_7d
        milestones = _milestones(signal)
        if noticed == self.cases_at_last_notice and not (milestones or signal.places):
            return self
        # A further outbreak in a school starts with none of its last one's milestones.
        is_anew = signal.evidence.get("new_place") and names_an_institution(signal.places)
        reached = frozenset(one for one in self.milestones if not (is_anew and one.endswith(f": {signal.subject}")))
        after = structs.replace(self, cases_at_last_notice=noticed, milestones=reached | milestones)
        if _is_setting(timing, signal.subject):
            return structs.replace(after, settings=self.settings.union(signal.places))
        # A township whose cases were a school's may yet have an outbreak of its own.
        townships = () if "explained_by" in signal.evidence else _with_cases(signal)
        return structs.replace(after, townships=self.townships.union(townships))

    def without(self, withdrawn: Signal, places: Collection[str]) -> "Episode":
        """Once people have heard that a place or a milestone was withdrawn, it is news again."""
        townships, settings = self.townships.difference(places), self.settings.difference(places)
        return structs.replace(
            self, townships=townships, settings=settings, milestones=self.milestones - _milestones(withdrawn)
        )

    def recoded(self, changes: Mapping[str, str]) -> "Episode":
        return structs.replace(self, townships=frozenset(changes.get(code, code) for code in self.townships))


def _milestones(signal: Signal) -> set[str]:
    kind = DETECTORS.find(signal.detector)
    return kind.milestones(signal.subject, signal.evidence) if kind else set()


def _is_setting(timing: Timing, subject: str | None) -> bool:
    return subject is not None and timing != "case" and subject.partition(":")[0] not in ("township", "county")


def _with_cases(cluster: Finding | Signal) -> Collection[str]:
    """A circle may take in a township that has no case, and an outbreak there would still be news."""
    cases = cluster.evidence.get("township_cases")
    return [place for place in cluster.places if place in cases] if isinstance(cases, dict) else cluster.places


def institutions_behind(hit: Hit, finding: Finding, places: Set[str]) -> dict[str, int]:
    """The cases that these institutions have of a rise, if they account for it. The largest comes first.

    They do if they have half of its excess, or if it would be below its threshold without them.
    """
    county = hit.history.series[hit.row].area
    cases = Counter[str]()
    for place, patients in _patients_in(hit, finding, places).items():
        cases[place] = sum(
            one.county == county and (not finding.places or one.township in finding.places) for one in patients
        )
    explained = cases.total()
    is_explained = (
        2 * explained >= finding.count - (finding.expected or 0) or finding.count - explained < finding.threshold
    )
    return dict(sorted((+cases).items(), key=lambda one: (-one[1], one[0]))) if is_explained else {}


def _patients_in(hit: Hit, finding: Finding, places: Set[str]) -> dict[str, list[Case]]:
    """Of each of these settings, over the finding's days."""
    days = finding.evidence.get("days")
    days = min(days, LONGEST_CLUSTER_DAYS) if isinstance(days, int) else WEEK
    patients: dict[str, list[Case]] = {}
    for kind in {place.partition(":")[0] for place in places}.intersection(get_args(Kind)):
        index = hit.history.settings(hit.row, cast(Kind, kind), hit.last_day - NAMING_DAYS + 1, hit.last_day)
        of_kind = {place for place in places if place.startswith(f"{kind}:")}
        found = index.among(of_kind, hit.history.series[hit.row].area, hit.last_day, days)
        patients |= {place: setting.patients(days) for place, setting in found.items()}
    return patients


def run_around(day: Day, days: Collection[Day], quiet_days: int) -> tuple[Day, Day]:
    """The first and last of those `days` that share an episode with `day`: no gap between them is over `quiet_days`."""
    first = last = day
    for other in sorted(days, key=lambda other: abs(other - day)):
        if first - quiet_days <= other <= last + quiet_days:
            first, last = min(first, other), max(last, other)
    return first, last
