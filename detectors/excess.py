"""Our own detector: more cases than expected, in the last days of a township, its neighbours or the county."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import compress
from typing import Annotated, Any, ClassVar

import numpy as np
from msgspec import Meta, structs

from detectors.base import (
    NO_NEW_CASE,
    TOO_FEW_CASES,
    WARMING_UP,
    Assessment,
    Detector,
    EvidenceText,
    Finding,
    Grid,
    Period,
    Rule,
    all_hold,
)
from detectors.history import WEEK, Points
from detectors.stats import summary
from detectors.stats.distance import km_between
from detectors.stats.excess.forecast import LEAST_DAYS
from detectors.stats.excess.window_tests import LOOKBACK, WINDOWS, Search, WindowTests, zones_of
from detectors.stats.numeric import Bools, Floats, Ints, least_reaching
from detectors.stats.scan.townships import township_positions
from schemas.case import Case, Day
from schemas.diseases import CHRONIC
from schemas.signal import Signal

WITHIN_CHANCE = Rule("within_chance", "Neither the county nor any townships have more cases than chance explains.")
FADING = Rule("fading", "There is an excess, but its latest days are lower than the rest of it.")
SECOND_CARDS = Rule("second_cards", "The count is below the threshold once each patient is counted once.")
BATCH = Rule("batch", "The count is below the threshold without the cards that a facility entered in a batch.")

_BATCH_CARDS, _BATCH_SPREAD_DAYS = 3, 2 * WEEK
_DAYS_A_YEAR = 365.25
_DAILY_FACTOR = 7.0
"""Daily tests overlap, so together they err less often than their levels add up to.

Chosen on simulated provinces with no outbreaks.
"""
_WEEKLY_FACTOR = 1.35
"""Real weekly counts have heavier tails than the negative binomial. Chosen on Japan's."""
_POINTS_AT_ONCE = 2000
_SEPARATE_KM = 20.0
"""Townships further apart than this, each with an excess of its own, have two outbreaks.

A judgement, not fitted: adjacent townships are usually nearer.
"""


class Excess(Detector, frozen=True, kw_only=True):
    """Negative binomial tests of the latest days, in the county and in each zone of neighbouring townships.

    The county's expected count is its seasonal baseline, times its recent level, its weekday factors, and a factor for
    how the rest of its prefecture stands now. A zone's is its usual proportion of the county's. Each window of 1, 2, 4,
    7, 14 or 28 days with y cases gets the mid-p-value

        p = P(Y > y) + P(Y = y) / 2,  where Var Y = E Y * (dispersion index + overdispersion * E Y).

    The tests of a day divide the level 7 * false_alarms_per_year / 365.25 among them. It signals when the county has a
    case that day and some test is significant and rising: no shorter window has a lower ratio of observed to expected.

    Parameters
    ----------
    false_alarms_per_year : The most days a year with a false alarm, for one disease in one county. The default is a
        judgement, and docs/comparison.md shows what other values give.
    more_than : The count in a window to exceed.
    weekly : Whether the counts are of whole weeks, so that no shorter window is tested.
    discount_batches : Whether a rise that rests on a facility's batch of cards is no signal, as in chronic diseases.

    References
    ----------
    The method is this project's own, and has not been published. docs/excess.md gives every formula and constant.
    """

    name = "excess"
    needs = "townships"
    compares_with_region = True
    weekly_settings: ClassVar[Mapping[str, Any] | None] = {"weekly": True}
    tuning_grid: ClassVar[Grid] = {"false_alarms_per_year": (0.5, 1.0, 2.0, 4.0, 8.0)}

    false_alarms_per_year: Annotated[float, Meta(ge=0.01, le=20)] = 2.0
    more_than: Annotated[int, Meta(ge=0)] = 1
    weekly: bool = False
    discount_batches: bool = False

    @classmethod
    def defaults_for(cls, disease: str) -> dict[str, Any]:
        return {"discount_batches": True} if disease in CHRONIC else {}

    def ready_on(self, known_from: Day) -> Day:
        return known_from + WEEK + LEAST_DAYS - 1

    def lookback(self) -> int:
        return LOOKBACK

    def assess(self, points: Points) -> Assessment:
        ready = points.days >= points.known_from + self.ready_on(0)
        rules = {
            WARMING_UP: ready,
            NO_NEW_CASE: points.window(points.days, 1) > 0,
            TOO_FEW_CASES: points.window(points.days, WINDOWS.item(-1)) > self.more_than,
        }
        tested = all_hold(rules)
        results = _Results(self, points, tested)
        rules |= {WITHIN_CHANCE: results.any_significant(rising=False), FADING: results.any_significant(rising=True)}
        rules[SECOND_CARDS] = np.ones(len(points), dtype=np.bool_)
        found = {i: results.finding(i) for i in np.flatnonzero(all_hold(rules)).tolist()}
        for i, finding in found.items():
            rules[SECOND_CARDS][i] = not _rests_on_second_cards(points, i, finding)
        if self.discount_batches:
            rules[BATCH] = np.ones(len(points), dtype=np.bool_)
            rules[BATCH][[i for i, finding in found.items() if _rests_on_batches(points, i, finding)]] = False
        untested = cache(lambda: _Results(self, points, ready & ~tested))

        def findings(i: int) -> list[Finding]:
            if not ready[i]:
                return [Finding(points.rolling.item(i), 0.0, {"days": WEEK})]
            return [found.get(i) or (results if tested[i] else untested()).finding(i)]

        return Assessment(rules, findings)

    def window_tests(self, points: Points) -> WindowTests:
        level = (_WEEKLY_FACTOR if self.weekly else _DAILY_FACTOR) * self.false_alarms_per_year / _DAYS_A_YEAR
        return Search(level, self.more_than, self.weekly).run(points)

    def weekly_band(self, points: Points) -> Floats:
        """A row for each point: the expected count of the whole county's 7 days, and the threshold of that test."""
        tests = self.window_tests(points)
        tests = tests.take(np.flatnonzero((tests.size == 0) & (tests.days == WEEK)))
        return np.column_stack([tests.expected, _critical_counts(tests, self.more_than)])

    @classmethod
    def counted_period(cls, signal: Signal) -> Period:
        return signal.evidence.get("days")

    @classmethod
    def evidence_sentences(cls, signal: Signal, t: EvidenceText) -> Iterator[str]:
        evidence = signal.evidence
        yield (
            t.gettext("They are counted in {places}.", places=t.townships(evidence["townships"]))
            if evidence["townships"]
            else t.gettext("They are counted in the whole county.")
        )
        yield t.gettext(
            "The threshold there is {threshold}. A count this high occurs by chance {odds}.",
            threshold=signal.threshold,
            odds=_odds(evidence["p_value"], t),
        )


def _rests_on_second_cards(points: Points, i: int, finding: Finding) -> bool:
    """Whether it is below its threshold once each patient counts once. Few patients have more than two cards."""
    if finding.count >= 2 * finding.threshold or points.series(i).level != "county":
        return False
    day, days = points.days.item(i), min(finding.evidence["days"], 2 * WEEK)
    cases = points.history.cases(points.rows.item(i), day - days + 1, day)
    ids = [
        case.patient_id for case in cases if case.patient_id and (not finding.places or case.township in finding.places)
    ]
    return len(ids) > len(set(ids)) and finding.count - (len(ids) - len(set(ids))) < finding.threshold


def _rests_on_batches(points: Points, i: int, finding: Finding) -> bool:
    """Whether it is below its threshold without the facilities that have entered cards of weeks ago together.

    The largest facility need only have onsets over weeks, as one has that has just begun to report.
    """
    if points.series(i).level != "county":
        return False
    day, by_facility = points.days.item(i), defaultdict(list)
    for case in points.history.cases(points.rows.item(i), day - finding.evidence["days"] + 1, day):
        if case.facility:
            by_facility[case.facility].append(case)
    most, in_batches = max(map(len, by_facility.values()), default=0), 0
    for cases in by_facility.values():
        if is_batch(cases) or (len(cases) == most and is_batch(cases, entered_together=False)):
            in_batches += sum(not finding.places or case.township in finding.places for case in cases)
    return in_batches > 0 and finding.count - in_batches < finding.threshold


def is_batch(cases: Sequence[Case], entered_together: bool = True) -> bool:
    """Whether a facility's cards have onsets, or diagnoses, spread over weeks, beyond the days of their entry."""
    spreads = (
        [day - entered_together * (case.reported or case.day) for case in cases if (day := getattr(case, date))]
        for date in ("onset", "diagnosed")
    )
    return any(len(days) >= _BATCH_CARDS and max(days) - min(days) >= _BATCH_SPREAD_DAYS for days in spreads)


class _Results:
    """The reported test of each wanted point, worked out in batches to bound the memory."""

    def __init__(self, detector: Excess, points: Points, wanted: Bools) -> None:
        self._detector, self._points, self._wanted = detector, points, np.flatnonzero(wanted)
        starts = range(0, len(self._wanted), _POINTS_AT_ONCE)
        self._parts = [_RankedTests(detector, points[self._wanted[at : at + _POINTS_AT_ONCE]]) for at in starts]

    def any_significant(self, rising: bool) -> Bools:
        marks = np.zeros(len(self._points), dtype=np.bool_)
        if self._parts:
            marks[self._wanted] = np.concatenate([p.significant & (p.tests.rising | (not rising)) for p in self._parts])
        return marks

    def finding(self, i: int) -> Finding:
        part, own = divmod(int(self._wanted.searchsorted(i)), _POINTS_AT_ONCE)
        return self._parts[part].finding(own)


class _RankedTests:
    """Each point's significant tests, rising ones first and then by p-value over level; or else its county's week."""

    def __init__(self, detector: Excess, points: Points) -> None:
        self._detector, self._points = detector, points
        tests = detector.window_tests(points)
        p_value = tests.p_value(tests.cases)
        significant = (p_value <= tests.alpha) & (tests.cases > detector.more_than)
        kept = np.flatnonzero(significant | ((tests.size == 0) & (tests.days == WEEK)))
        # Rounded, so that two ways of adding up one zone tie, and the earlier is taken.
        log_p_over_alpha = np.log(np.maximum(p_value / tests.alpha, 1e-300)).round(6)
        order = kept[np.lexsort([key[kept] for key in (log_p_over_alpha, ~tests.rising, ~significant, tests.point)])]
        starts = np.flatnonzero(np.diff(tests.point[order], prepend=-1) > 0)
        self.tests, self.significant = tests.take(order[starts]), significant[order[starts]]
        self._ranked, self._p_value, self._significant = tests.take(order), p_value[order], significant[order]
        self._bounds = np.append(starts, len(order))
        self._thresholds = np.zeros(len(order), dtype=np.int64)

    def finding(self, i: int) -> Finding:
        """The point's strongest cluster, with those of its others that share no township with a stronger one."""
        own = np.arange(self._bounds[i], self._bounds[i + 1])
        tests, significant = self._ranked.take(own), self._significant[own]
        zones = zones_of(self._points, i, tests)
        rising = (significant & tests.rising).tolist()
        apart = self._separate_outbreaks(i, zones, significant.tolist(), rising)
        chosen: list[int] = []
        taken: set[str] = set()
        for at, zone in enumerate(zones):
            wanted = not chosen or (zone and rising[at] and taken.isdisjoint(zone))
            if wanted and all(apart[one].isdisjoint(zone) for one in zone if one in apart):
                chosen.append(at)
                taken.update(zone)
        self._find_thresholds(i, own[chosen])
        first, *others = (self._describe(i, own.item(at), zones[at]) for at in chosen)
        return structs.replace(first, secondary=tuple(others)) if others else first

    def _separate_outbreaks(
        self, i: int, zones: list[list[str]], significant: list[bool], rising: list[bool]
    ) -> dict[str, set[str]]:
        """For some townships, the others that no cluster may join to it."""
        alone = {zone[0] for zone, high in zip(zones, significant, strict=True) if high and len(zone) == 1}
        if len(alone) < 2:
            return {}
        growing = {zone[0] for zone, high in zip(zones, rising, strict=True) if high and len(zone) == 1}
        listed = self._points.history.geography.placed.get(self._points.series(i).area, ())
        townships = [township for township in listed if township.code in alone]
        codes, positions = [one.code for one in townships], township_positions(townships)
        far = (km_between(positions[:, None], positions) > _SEPARATE_KM).tolist()
        return {code: set(compress(codes, own)) for code, own in zip(codes, far, strict=True) if code in growing}

    def _find_thresholds(self, i: int, chosen: Ints) -> None:
        if not self._thresholds[chosen].all():
            # Whoever asks for one signal will ask for the others, and likewise for the points without one.
            alike = np.append(self._bounds[:-1][self.significant == self.significant[i]], chosen)
            alike = alike[self._thresholds[alike] == 0]
            self._thresholds[alike] = _critical_counts(self._ranked.take(alike), self._detector.more_than)

    def _describe(self, i: int, at: int, townships: list[str]) -> Finding:
        tests = self._ranked
        cases, days, expected = tests.cases.item(at), tests.days.item(at), tests.expected.item(at)
        evidence = {
            "days": days,
            "townships": sorted(townships),
            "centre": townships[0] if townships else None,
            "variance": _six_digits(tests.variance.item(at)),
            "backlog": _six_digits(tests.backlog.item(at)),
            "p_value": _six_digits(self._p_value.item(at)),
            "alpha": _six_digits(tests.alpha.item(at)),
            "false_alarms_per_year": self._detector.false_alarms_per_year,
        }
        if len(townships) > 1:
            day = self._points.days.item(i)
            located = self._points.history.townships(self._points.rows.item(i), day - days + 1, day)
            evidence["township_cases"] = {code: located[code] for code in sorted(townships) if located.get(code)}
        where = f"in {summary.days(days)} in {summary.townships(len(townships)) if townships else 'the county'}"
        return Finding(
            cases,
            float(self._thresholds.item(at)),
            evidence,
            _six_digits(expected),
            places=tuple(sorted(townships)),
            strength=summary.strength_of_p_value(self._p_value.item(at)),
            reason=f"{summary.cases(cases)} {where}, against {summary.about(expected)} expected.",
        )


def _six_digits(number: float) -> float:
    return float(f"{number:.6g}")


def _critical_counts(tests: WindowTests, more_than: int) -> Ints:
    """The smallest significant count of each test, by bisection below the bound of Cantelli's inequality."""
    low = np.full(len(tests.alpha), more_than)
    high = np.maximum(tests.expected + np.sqrt(tests.variance / tests.alpha), low).astype(np.int64) + 1
    return least_reaching(low, high, lambda cases: tests.p_value(cases) <= tests.alpha)


def _odds(p_value: float, t: EvidenceText) -> str:
    return (
        t.gettext("about once in {times} times", times=int(float(f"{1 / p_value:.2g}")))
        if p_value > 1e-6
        else t.gettext("less than once in a million times")
    )
