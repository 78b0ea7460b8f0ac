"""`episignal explain`'s answer to "why no signal?", in the reader's language and within the reader's area."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Annotated

from pydantic import Field

from detectors.base import NO_NEW_CASE, WARMING_UP, Finding
from detectors.cases_by_institution import NAMING_DAYS
from detectors.history import Series
from schemas.case import Day
from schemas.settings.directory import catchment
from stream.config.logs import stack_of
from stream.console.formatting import Formatter
from stream.console.trends.record import Raised
from stream.counts.area import Area
from stream.engine.detection.explain import Verdict

_MOST_FINDINGS = 3
_QUICK_CASES = 5000

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Figures:
    place: Annotated[str, Field(description="The townships or the setting. Empty for the whole area.")]
    days: int | None
    count: int
    expected: float | None
    threshold: float


@dataclass(frozen=True)
class DetectorVerdict:
    detector: str
    fired: bool
    stopped_by: Annotated[str | None, Field(description="The rule that failed, as `episignal explain` names it.")]
    reason: str
    findings: list[Figures]
    region: Annotated[str | None, Field(description="The name of the region, if it is about one around a county.")]
    raised: Annotated[
        bool,
        Field(description="Whether it has an active signal for the day. `fired` is by the present counts."),
    ] = False


@dataclass(frozen=True)
class Explanation:
    day: date
    verdicts: Annotated[
        list[DetectorVerdict], Field(description="Of the area itself, and for a county, of its regions too.")
    ]
    details_gone: Annotated[bool, Field(description="Whether the day is too old for its cases' settings to be kept.")]
    failed: Annotated[bool, Field(description="Whether a detector failed, so that there are no verdicts.")] = False


def is_slow_to_explain(area: Area, disease: str) -> bool:
    """A county's schools are judged on all of its prefecture's recent cases."""
    if area.level != "county" or not area.code:
        return False
    today = area.snapshot.closed + 1
    around = area.snapshot.counties_of(catchment(area.geography, area.code))
    return int(area.snapshot.cases(disease, today - NAMING_DAYS, today)[around].sum()) > _QUICK_CASES


def explain_day(area: Area, disease: str, day: Day, raised: Raised, t: Formatter) -> Explanation:
    snapshot, plan = area.snapshot, area.snapshot.plan
    on, is_old = date.fromordinal(day), day < snapshot.closed - plan.config.allowed_lateness
    if not (area.code and area.level and disease) or not snapshot.first <= day <= snapshot.closed + 1:
        return Explanation(on, [], False)
    series = Series(disease, area.code, area.level)
    detectors = plan.detectors(series)
    try:
        verdicts = snapshot.stored.verdicts(series, day)
        regional = list(_of_regions(area, series, day, raised, t))
    except Exception as error:  # A plugin's fault must not take the curve with it.
        log.error("A detector failed while it was explained.\n%s", stack_of(error))
        return Explanation(on, [], False, failed=True)
    found = []
    for detector, verdict in zip(detectors, verdicts, strict=True):
        # A cluster across a border counts another county's cases.
        hidden = area.user_area and detector.needs == "neighbours" and not verdict.fired
        # A count of nothing means that no place was tested, but would read as no case in the window.
        findings = [] if hidden else [one for one in verdict.findings if one.count][:_MOST_FINDINGS]
        reason = _why(verdict, area, series, day, t)
        if verdict.stopped_by == WARMING_UP.name:
            ready = date.fromordinal(detector.ready_on(snapshot.stored.known_from(series)))
            reason = t.sentences([reason, t.gettext("It can signal from {day}.", day=ready)])
        figures = [_figures(one, t) for one in findings]
        found.append(_worded(verdict, series, reason, figures, None, raised))
    return Explanation(on, found + regional, is_old and any(one.needs == "cases" for one in detectors))


def _of_regions(area: Area, series: Series, day: Day, raised: Raised, t: Formatter) -> Iterator[DetectorVerdict]:
    """The verdicts on a county's regions. Why there is no wave tells of other counties, so not every user sees it."""
    snapshot, day = area.snapshot, min(day, area.snapshot.closed)
    for region in snapshot.plan.wide_series(series.disease, series.area) if series.level == "county" else ():
        for one in snapshot.stored.verdicts(region, day, regional_only=True):
            if one.fired or area.may_see(region.area):
                yield _worded(one, region, _why(one, area, region, day, t), [], t.place(region.area), raised)


def _worded(
    verdict: Verdict, series: Series, reason: str, figures: list[Figures], region: str | None, raised: Raised
) -> DetectorVerdict:
    is_raised = (verdict.detector, series.area, verdict.day) in raised
    return DetectorVerdict(verdict.detector, verdict.fired, verdict.stopped_by, reason, figures, region, is_raised)


def _why(verdict: Verdict, area: Area, series: Series, day: Day, t: Formatter) -> str:
    """The sentence of the rule that failed. The catalogue has those of our detectors, and a plugin's stays English."""
    if verdict.fired:
        return t.gettext("Every rule holds.")
    finds_none, snapshot = verdict.stopped_by in ("no_case", NO_NEW_CASE.name), area.snapshot
    if finds_none and snapshot.cases(series.disease, day, day)[snapshot.counties_of(series.area)].any():
        if series.level == "county":
            return t.gettext("That day has cases, but none with the details that it tests.")
        return t.gettext("That day's cases were imported or came late, and are not yet in the total that it tests.")
    if verdict.stopped_by == "not_closed":
        return t.gettext("It runs when the day or the week has ended, and that has not come.")
    if verdict.stopped_by == "no_case":
        return t.gettext("There is no case to test.")
    return t.translated(WARMING_UP.failure if verdict.stopped_by == WARMING_UP.name else verdict.reason)


def _figures(finding: Finding, t: Formatter) -> Figures:
    days, setting = finding.evidence.get("days"), finding.evidence.get("name")
    place = str(setting) if setting else "" if finding.subject else t.townships(list(finding.places))
    return Figures(place, days if isinstance(days, int) else None, finding.count, finding.expected, finding.threshold)
