"""More cases in one school, or in one of its classes, than its size and the season lead one to expect."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
import scipy
from msgspec import Meta

from detectors.base import WARMING_UP, Assessment, Detector, EvidenceText, Finding, Period, Rule
from detectors.cases_by_institution import NAMING_DAYS, CasesByInstitution, InstitutionSetting, class_of, homes_of
from detectors.cases_by_setting import commonest, listed_cases
from detectors.history import Points
from detectors.setting_cluster import NO_NEW_CASE, gaining, naming_sentences
from detectors.stats import summary
from schemas.diseases.generations import window_days
from schemas.settings.directory import Directory, catchment
from schemas.settings.names import Stage
from schemas.signal import Signal

AS_EXPECTED = Rule("as_expected", "No institution that gained a case that day has clearly more than expected.")

_EARLIER_DAYS = 28
_CLASS_SIZE = 40
_USUAL_POPULATION = 400_000
"""Of a county whose population is not known. China's 2,800 counties have about 500,000 each, and the median fewer."""
_STAGES = {"kindergarten": (250, 0.035), "primary": (700, 0.075), "secondary": (1200, 0.065), "other": (500, 0.2)}
"""The usual enrolment, and the share of the population that is enrolled. Judgements, near China's averages."""
_VARIANCE_OF_SIZE = 0.25
"""Of an unknown enrolment over the usual one."""
_DOUBT_OF_SIZE = 3
"""It divides `alpha` where the enrolment is unknown, since the largest schools then have most of the false alarms."""
_DOUBT_OF_AN_OPEN_DAY = 5
"""It divides `alpha` before the close, when the other schools' cases of the day are not all in."""
_NEIGHBOURS_WEIGHT = 0.3
"""The other counties of the prefecture steady a small county's rate. Their cases and pupils count for this much."""
_LEAST_OTHERS = 1.0
"""It is added to the county's other cases, so that something is always expected."""
_MOST_OWN_RATIO = 3.0
"""An earlier outbreak in a school must not hide the next."""


class _Test(NamedTuple):
    """Of one institution on one day."""

    setting: InstitutionSetting
    patients: int
    expected: float
    classes: float
    dispersion: float
    alpha: float
    p_value: float
    p_value_of_class: float
    parts: dict[str, Any]


class InstitutionCluster(Detector, frozen=True, kw_only=True):
    """A negative binomial test of each institution's patients against its share of its county's.

    The expected count is the other cases at institutions of the same stage in the last `days`, times the institution's
    enrolment over the others'. The others are the county's, and at a lesser weight the rest of the prefecture's. That
    is corrected by how the institution compared in the 28 days before.
    Its largest class is tested likewise, with the p-value multiplied by the number of classes. It signals for each
    institution that has a case on the day, and for which either test has `min_cases` and a p-value of `alpha` or less.

    Parameters
    ----------
    days : The length of the window. The default follows the disease's generation time.
    min_cases : The fewest patients, in the institution or in the class.
    alpha : The largest p-value that signals, where the enrolment is known. It is a third of that elsewhere.
    dispersion : The negative binomial's size, where the enrolment is known. An unknown one adds variance.

    References
    ----------
    Ours. The constants were chosen on simulated schools, since no real cards were at hand.
    """

    name = "institution-cluster"
    needs = "cases"
    reads_institutions = True
    escalates_on_doubling = False

    days: Annotated[int, Meta(ge=1, le=120)] = 7
    min_cases: Annotated[int, Meta(ge=2)] = 3
    alpha: Annotated[float, Meta(gt=0, lt=1)] = 0.0003
    dispersion: Annotated[float, Meta(gt=0)] = 12.0

    @classmethod
    def defaults_for(cls, disease: str) -> dict[str, Any]:
        return {"days": window_days(disease)}

    def institution_days(self) -> int:
        return max(self.days + _EARLIER_DAYS, NAMING_DAYS)

    def assess(self, points: Points) -> Assessment:
        rules = {WARMING_UP: points.days >= points.known_from, NO_NEW_CASE: np.zeros(len(points), dtype=np.bool_)}
        settings: dict[int, list[tuple[Any, Any]]] = defaultdict(list)
        clusters: dict[int, list[_Test]] = defaultdict(list)
        for i, index, setting in gaining(points, "institution", self.institution_days(), rules[WARMING_UP]):
            settings[i].append((index, setting))
            if (lacking := self.min_cases - len(setting.patients(self.days))) > 0:
                setting.recheck_after(lacking)
                continue
            test = self._test(*settings[i][-1], final=points.final)
            if min(test.p_value, test.p_value_of_class) <= test.alpha:
                clusters[i].append(test)
            else:
                of_class = self._threshold(test, test.classes) - test.parts["largest_class_cases"]
                setting.recheck_after(min(self._threshold(test) - test.patients, of_class))
        rules[NO_NEW_CASE][list(settings)] = True
        rules[AS_EXPECTED] = np.zeros(len(points), dtype=np.bool_)
        rules[AS_EXPECTED][list(clusters)] = True

        def findings(i: int) -> list[Finding]:
            if i in clusters:
                return list(map(self._finding, clusters[i]))
            misses = [self.judge(*one) for one in settings[i]]
            nothing = Finding(0, float(self.min_cases), {"days": self.days})
            return [max(misses, key=lambda miss: miss.strength or 0, default=nothing)]

        return Assessment(rules, findings)

    def judge(self, index: CasesByInstitution, setting: InstitutionSetting) -> Finding:
        """How one institution stands, whether or not it signals."""
        return self._finding(self._test(index, setting))

    def _test(self, index: CasesByInstitution, setting: InstitutionSetting, final: bool = True) -> _Test:
        directory, stage, county = index.directory, setting.stage, setting.county or ""
        registered = setting.identity.registered and setting.identity.registered.enrolment
        enrolment = registered or _STAGES[stage][0]
        near = dict.fromkeys(directory.counties.get(catchment(directory.geography, county), ()), _NEIGHBOURS_WEIGHT)
        weights = near | {county: 1.0}
        pupils = sum(weight * _pupils(directory, one, stage, bool(registered)) for one, weight in weights.items())
        ratio = enrolment / max(pupils - enrolment, enrolment)

        def others(days: int, before: int) -> float:
            cards = index.cards_of_stage(stage, setting.day - before, days)
            own = homes_of(setting.cards(days, before) if cards else ())
            return max(sum(weights.get(one, 0) * (cards.get(one, 0) - own[one]) for one in sorted({*cards, *own})), 0)

        dispersion = self.dispersion if registered else 1 / (1 / self.dispersion + _VARIANCE_OF_SIZE)
        alpha = self.alpha / (1 if registered else _DOUBT_OF_SIZE) / (1 if final else _DOUBT_OF_AN_OPEN_DAY)
        earlier = len(setting.patients(_EARLIER_DAYS, self.days))
        usual_earlier = ratio * others(_EARLIER_DAYS, self.days)
        own_ratio = min((dispersion + earlier) / (dispersion + usual_earlier), _MOST_OWN_RATIO)
        other_cases, count = others(self.days, 0), len(setting.patients(self.days))
        expected = ratio * (other_cases + _LEAST_OTHERS) * own_ratio
        classes = max(enrolment / _CLASS_SIZE, 1)
        largest = next((own for key, own in setting.classes(self.days).items() if not key.endswith("-")), [])
        of_class = (
            classes * _tail(len(largest), expected / classes, dispersion) if len(largest) >= self.min_cases else 1
        )
        parts = {
            "stage": stage,
            "enrolment": enrolment,
            "enrolment_known": bool(registered),
            "pupils": round(pupils),
            "other_cases": round(other_cases, 1),
            "own_ratio": round(own_ratio, 3),
            "largest_class": commonest(map(class_of, largest)) if largest else None,
            "largest_class_cases": len(largest),
        }
        return _Test(
            setting,
            count,
            expected,
            classes,
            dispersion,
            alpha,
            _tail(count, expected, dispersion),
            min(of_class, 1),
            parts,
        )

    def _finding(self, test: _Test) -> Finding:
        setting, threshold = test.setting, self._threshold(test)
        subject, *aliases = setting.subjects(self.days)
        evidence = {
            **setting.evidence(self.days),
            "days": self.days,
            **test.parts,
            "dispersion": test.dispersion,
            "p_value": test.p_value,
            "p_value_of_class": test.p_value_of_class,
            "alpha": test.alpha,
            **listed_cases(setting.patients(self.days)),
        }
        by_class = test.p_value_of_class <= test.alpha
        in_class = f", {test.parts['largest_class_cases']} of them in one class" if by_class else ""
        return Finding(
            test.patients,
            float(threshold),
            evidence,
            expected=test.expected,
            subject=subject,
            places=(subject,),
            strength=summary.strength_of_p_value(min(test.p_value, test.p_value_of_class)),
            reason=f"{summary.cases(test.patients)} in one institution within {summary.days(self.days)}{in_class}, "
            f"against about {summary.about(test.expected)} expected.",
            aliases=tuple(aliases),
        )

    def _threshold(self, test: _Test, parts: float = 1) -> int:
        """The fewest cases with which the institution would signal, or one of so many equal parts of it."""

        def signals(cases: int) -> bool:
            return parts * _tail(cases, test.expected / parts, test.dispersion) <= test.alpha

        too_few, enough = self.min_cases - 1, self.min_cases
        while not signals(enough):
            too_few, enough = enough, 2 * enough
        return too_few + 1 + bisect_left(range(too_few + 1, enough), True, key=signals)

    @classmethod
    def counted_period(cls, signal: Signal) -> Period:
        return signal.evidence.get("days")

    @classmethod
    def evidence_sentences(cls, signal: Signal, t: EvidenceText) -> Iterator[str]:
        evidence = signal.evidence
        yield t.gettext(
            "They share one institution: {place}. Its size and the cases at the others around it lead one to expect "
            "about {expected} in {days} days. {threshold} or more are unusual.",
            place=t.places([signal]),
            expected=t.cases(signal.expected),
            days=evidence["days"],
            threshold=signal.threshold,
        )
        if not evidence["enrolment_known"]:
            yield t.gettext("Its enrolment is not in the register, and is taken as {n}.", n=evidence["enrolment"])
        if evidence["p_value_of_class"] <= evidence["alpha"]:
            yield t.gettext(
                "{n} of them are in one class, {name}, which is unusual in itself.",
                n=evidence["largest_class_cases"],
                name=evidence["largest_class"],
            )
        yield from naming_sentences(signal, t)


@lru_cache(maxsize=4096)
def _pupils(directory: Directory, county: str, stage: Stage, by_register: bool) -> float:
    people = sum(one.population or 0 for one in directory.geography.counties.get(county, ())) or _USUAL_POPULATION
    usual = people * _STAGES[stage][1]
    # A register may list only some of a county's schools.
    listed = directory.enrolment(county, stage)
    return listed if by_register and listed > usual / 3 else usual


def _tail(count: int, mean: float, size: float) -> float:
    """The negative binomial probability of so many or more."""
    return float(scipy.special.betainc(count, size, mean / (mean + size))) if count else 1.0
