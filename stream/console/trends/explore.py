"""Explore: one disease in one area and period, whether or not it has had a signal."""

from bisect import bisect
from dataclasses import dataclass
from datetime import date, datetime
from typing import Annotated

import numpy as np
from pydantic import Field

from detectors.history import WEEK
from detectors.stats.concentration import AGE_BANDS, AGE_BOUNDS
from schemas.case import Day
from stream.audit.line_list.query import LineList, Selection
from stream.audit.line_list.situation import Situation
from stream.audit.response.measures import ReversedPeriodError
from stream.console.formatting import Formatter
from stream.console.limits import LimitError
from stream.console.queries import ExploreQuery, Step
from stream.console.session import UserSession
from stream.console.trends import record
from stream.console.trends.record import AreaName, EpisodeLine, area_name
from stream.console.trends.verdicts import Explanation, explain_day, is_slow_to_explain
from stream.counts.area import Area, monday_of, years_earlier
from stream.counts.bands import expected_counts, figure, has_followed_a_rise
from stream.i18n.translator import N_

EARLIER_YEARS = 3
MOST_EPISODES = 10

_DEFAULT_DAYS = {"day": 8 * WEEK, "week": 26 * WEEK}
_MOST_DAYS = {"day": 2 * 366, "week": 12 * 366}
_BY_DAY_UP_TO = 13 * WEEK
_MOST_AGES = 20_000
"""The ages are of the period's latest days that hold so many cases, since each case has to be read."""

_OF_7_DAYS = "of the 7 days up to `last`"


@dataclass(frozen=True)
class Interval:
    """A day, or an ISO week."""

    first: date
    last: date
    cases: Annotated[int | None, Field(description="Null where it is not known.")]
    complete: Annotated[bool, Field(description="Whether all of its days are known, and have closed.")]
    cases_7d: int | None
    expected: Annotated[float | None, Field(description=f"The expected count {_OF_7_DAYS}.")]
    threshold: Annotated[float | None, Field(description=f"The detector's threshold for the count {_OF_7_DAYS}.")]
    earlier_years: Annotated[list[int | None], Field(description="The same 7 days of 1, 2 and 3 years before.")]
    signalled: Annotated[bool, Field(description="Whether this area itself has an active signal in it.")]
    usual: Annotated[float | None, Field(description="The median of those days' season in earlier years.")]
    threshold_follows_rise: Annotated[
        bool, Field(description="Whether the threshold is for a further rise. `expected` is then the ordinary level.")
    ]


@dataclass(frozen=True)
class Place:
    code: str
    name: str
    cases: int
    population: float | None
    per_100000: float | None


@dataclass(frozen=True)
class Ages:
    first: Annotated[date, Field(description="Later than the period's, if that has too many cases to read.")]
    last: date
    cases: Annotated[dict[str, int], Field(description="By band of years.")]
    unknown: Annotated[int, Field(description="The cases with no age, and those that are kept only as counts.")]


@dataclass(frozen=True)
class Exploration:
    disease: Annotated[str | None, Field(description="Null if none was asked for, and the area has had no case.")]
    disease_name: str
    area: AreaName
    first: date
    last: date
    step: Step
    counted_at: datetime
    cases: int
    cases_year_before: int | None
    curve: list[Interval]
    places: Annotated[list[Place], Field(description="A county's townships, or a larger area's counties.")]
    unplaced: Annotated[int, Field(description="The cases of no known township, or too old to have kept it.")]
    ages: Ages
    episode_count: int
    episodes: Annotated[list[EpisodeLine], Field(description="The latest 10 that overlap the period.")]
    explanation: Explanation
    situation: Annotated[Situation | None, Field(description="At the period's last closed day.")]


def explore(session: UserSession, area: Area, asked: ExploreQuery, t: Formatter, quickly: bool = False) -> Exploration:
    """With `quickly`, a day that is slow to explain has no verdicts."""
    snapshot, scope = area.snapshot, session.scope.within(area.asked)
    first, last, step = _period(asked, snapshot.closed + 1)
    commonest = max(area.totals, key=lambda one: area.reported(one, first, last), default="")
    disease = snapshot.plan.diseases.id(asked.disease) if asked.disease else commonest
    period = date.fromordinal(first), date.fromordinal(last)
    day = area.last_day_with_a_case(disease, first, last) or last
    if area.level != "county":
        day = min(day, snapshot.closed)  # A region is tested only once its day has closed.
    day = asked.day.toordinal() if asked.day else day
    with session.backend.engine.connect() as connection:
        raised = record.signals_raised(connection, scope, area, disease, date.fromordinal(day))
        signalled = record.signal_days(connection, scope, area, disease, *period)
        episodes = record.episodes_under_way(connection, scope, disease, *period, t, MOST_EPISODES)
        ages = _ages(LineList(connection, scope), area, disease, first, last)
        latest = min(last, snapshot.closed)
        situation = session.situation(connection, area, disease, latest) if disease and first <= latest + 1 else None
    cases, places = area.reported(disease, first, last), places_of(area, disease, first, last)
    if quickly and is_slow_to_explain(area, disease):
        explanation = Explanation(date.fromordinal(day), [], details_gone=False)
    else:
        explanation = explain_day(area, disease, day, raised, t)
    return Exploration(
        disease or None,
        t.disease(disease),
        area_name(t, area.code, area.level),
        *period,
        step,
        snapshot.read_at,
        cases,
        area.known_cases(disease, *map(date.toordinal, year_before(*period))),
        _curve(area, disease, first, last, step, {one.toordinal() for one in signalled}),
        places,
        max(cases - sum(place.cases for place in places), 0),
        ages,
        *episodes,
        explanation,
        situation,
    )


def year_before(first: date, last: date) -> tuple[date, date]:
    shift = last - date.fromordinal(years_earlier(last.toordinal(), 1))
    return first - shift, last - shift


def _period(asked: ExploreQuery, today: Day) -> tuple[Day, Day, Step]:
    """The period, in whole weeks if by week. It ends today at the latest, unless all of it is yet to come."""
    first = asked.first and asked.first.toordinal()
    last = asked.last.toordinal() if asked.last else max(today, first or 0)
    if first and first > last:
        raise ReversedPeriodError(f"The period ends on {asked.last}, before it starts on {asked.first}.")
    latest = today if (first or 0) <= today else last
    last = min(last, latest)
    step = asked.step or ("day" if first and last - first < _BY_DAY_UP_TO else "week")
    first = first or last - _DEFAULT_DAYS[step] + 1
    if step == "week" or last - first >= _MOST_DAYS["day"]:
        first, last, step = monday_of(first), min(monday_of(last) + WEEK - 1, latest), "week"
    if last - first >= _MOST_DAYS["week"]:
        raise LimitError(422, N_("A period is 12 years at most."))
    return first, last, step


def _curve(area: Area, disease: str, first: Day, last: Day, step: Step, signalled: set[Day]) -> list[Interval]:
    length, closed, known_from = 1 if step == "day" else WEEK, area.snapshot.closed, area.known_from(disease)
    ends = np.arange(first + length - 1, last + length, length)

    def totals(days: int, years: int) -> list[int | None]:
        """Of so many days up to each end. This year's count even where only some of the days are known."""
        shift = last - years_earlier(last, years)
        daily = area.daily(disease, first + length - days - shift, ends.item(-1) - shift)
        windows = np.lib.stride_tricks.sliding_window_view(daily, days)[::length]
        unknown = np.isnan(windows).all(axis=1) if not years else ends - shift - days + 1 < known_from
        sums = np.nansum(windows, axis=1).tolist()
        return [None if hidden else int(cases) for hidden, cases in zip(np.ravel(unknown), sums, strict=True)]

    bands = np.full((len(ends), 4), np.nan)
    assessed = (ends <= closed + 1) & (ends >= known_from)
    if assessed.any():
        bands[assessed] = area.expectations([disease], ends[assessed])[disease]
    earlier = zip(*(totals(WEEK, years) for years in range(1, EARLIER_YEARS + 1)), strict=True)
    return [
        Interval(
            date.fromordinal(end - length + 1),
            date.fromordinal(end),
            cases,
            known_from <= end - length + 1 and end <= closed,
            cases_7d,
            figure(expected),
            figure(band[1]),
            list(years),
            not signalled.isdisjoint(range(end - length + 1, end + 1)),
            figure(band[2]),
            followed,
        )
        for end, cases, cases_7d, band, years, expected, followed in zip(
            *(ends.tolist(), totals(length, 0), totals(WEEK, 0), bands, earlier),
            *(expected_counts(bands), has_followed_a_rise(bands).tolist()),
            strict=True,
        )
    ]


def places_of(area: Area, disease: str, first: Day, last: Day) -> list[Place]:
    places = (
        Place(code, area.geography.name(code), cases, people, round(cases / people * 1e5, 2) if people else None)
        for code, cases, people in area.by_place(disease, first, last)
    )
    return sorted(places, key=lambda place: (-place.cases, place.code))


def _ages(line_list: LineList, area: Area, disease: str, first: Day, last: Day) -> Ages:
    from_the_end = np.nancumsum(area.daily(disease, first, last)[::-1])
    # The latest day with a case is read however many it has.
    days = max(int((from_the_end <= _MOST_AGES).sum()), int((from_the_end > 0).argmax()) + 1)
    period = date.fromordinal(last - days + 1), date.fromordinal(last)
    bands = dict.fromkeys(AGE_BANDS, 0)
    for age, cases in line_list.tally(Selection(line_list.diseases(disease), area.codes, *period), "age").items():
        if age is not None:
            bands[AGE_BANDS[bisect(AGE_BOUNDS, age)]] += cases
    return Ages(*period, bands, max(int(from_the_end[days - 1]) - sum(bands.values()), 0))


def export_rows(found: Exploration, table: str) -> tuple[list[str], list[list[object]]]:
    """The header and the rows of one of Explore's tables, each with its disease and area, by code and by name."""
    rows: list[list[object]]
    period = [found.first, found.last]
    if table == "curve":
        header = ["cases", "complete", "cases_7d", "expected_7d", "threshold_7d", "signalled"]
        header += [f"cases_7d_{years}y_before" for years in range(1, EARLIER_YEARS + 1)]
        rows = [
            [
                *(one.first, one.last, one.cases, one.complete, one.cases_7d, one.expected, one.threshold),
                *(one.signalled, *one.earlier_years),
            ]
            for one in found.curve
        ]
    elif table == "places":
        header = ["place", "place_name", "cases", "population", "per_100000"]
        rows = [[*period, one.code, one.name, one.cases, one.population, one.per_100000] for one in found.places]
        rows += [[*period, "unknown", None, found.unplaced, None, None]] if found.unplaced else []
    else:
        header, ages = ["age_from", "age_to", "cases"], found.ages
        # A spreadsheet would read 6-14 as a date.
        bounds = (band.removesuffix("+").partition("-")[::2] for band in ages.cases)
        rows = [
            [ages.first, ages.last, *map(_whole, own), n] for own, n in zip(bounds, ages.cases.values(), strict=True)
        ]
        rows += [[ages.first, ages.last, None, None, ages.unknown]] if ages.unknown else []
    subject = [found.disease, found.disease_name, found.area.code, found.area.name]
    return ["disease", "disease_name", "area", "area_name", "from", "to", *header], [[*subject, *row] for row in rows]


def _whole(text: str) -> int | None:
    return int(text) if text else None
