"""The pages of the overview, Explore and the bulletin."""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Query, Request, Response
from markupsafe import Markup

from detectors.history import WEEK
from stream.console.auth.access import (
    PageSession,
    page_reader,
)
from stream.console.facilities import stopped_facilities
from stream.console.formatting import Formatter, formatter_for
from stream.console.institutions import list_institutions
from stream.console.pages import charts, maps
from stream.console.pages.forms import area_choices
from stream.console.pages.rendering import STATIC, link, render, render_document
from stream.console.queries import (
    BulletinQuery,
    ExploreQuery,
    InstitutionsQuery,
    OverviewQuery,
)
from stream.console.trends import bulletin_text, delays, record
from stream.console.trends.bulletin import Bulletin, read_bulletin
from stream.console.trends.explore import Interval, Place, explore, places_of, year_before
from stream.console.trends.overview import CountyWeek, read_overview
from stream.console.trends.verdicts import is_slow_to_explain
from stream.counts.area import Area

_SHEETS = ("frame", "parts", "charts", "trends")
_MOST_SCHOOLS = 6


router = APIRouter(dependencies=[page_reader])


@router.get("/overview")
def overview(request: Request, session: PageSession, asked: Annotated[OverviewQuery, Query()]) -> Response:
    t, backend = formatter_for(request), session.backend
    area = session.counts(asked.area)
    found = read_overview(session, area, asked.disease, t)
    disease = asked.disease and backend.plan.diseases.id(asked.disease)
    week: dict[str, Any] = {"first": found.first, "last": found.last}
    shown: dict[str, Any] = {"map": None, "townships": None, "disease": disease}
    in_county = InstitutionsQuery(area=area.code, size=_MOST_SCHOOLS)
    shown["institutions"] = list_institutions(session, in_county) if area.level == "county" else None
    if area.level == "county" and found.diseases:
        # One county is no map, so its townships are shown.
        mapped = disease or found.diseases[0].disease
        days = found.first.toordinal(), found.last.toordinal()
        places = places_of(area, mapped, *days)
        shown["townships"] = places, area.reported(mapped, *days)
        shown |= _case_map(area, places, {"disease": mapped, **week}, session, t)
    elif layout := backend.counts.outlines.of_counties(tuple(area.codes)):

        def detail(one: CountyWeek) -> str:
            return f"/explore?step=day&area={quote(one.county, '')}&disease={quote(one.disease or '', '')}"

        quiet = {one.area.code or "" for one in found.stopped}
        shown["map"] = maps.excursion_map(layout, found.counties, quiet, detail, t)
    today = backend.clock().astimezone(backend.config.zone).date()
    shown["behind"] = backend.config.clock == "wall" and found.last < today - timedelta(2)
    shown |= {"late_days": delays.LATE_DAYS, "late_period": delays.PERIOD_DAYS, "week": week}
    shown["stopped_facilities"] = stopped_facilities(session, area.code)
    shown["week_before"] = {name: day - timedelta(WEEK) for name, day in week.items()}
    shown["waves"] = record.nested(found.waves, area.geography)
    shown |= {"today": (open_day := found.last + timedelta(1)), "late_from": open_day - timedelta(delays.PERIOD_DAYS)}
    return render(request, "overview.html", found=found, **shown, **_common(area, session))


@router.get("/explore")
def exploration(request: Request, session: PageSession, asked: Annotated[ExploreQuery, Query()]) -> Response:
    t = formatter_for(request)
    area = session.counts(asked.area)
    found = explore(session, area, asked, t, quickly=not asked.day)
    view = {"disease": found.disease, "area": area.code, "first": found.first, "last": found.last, "step": found.step}
    address, by_onset = link("/explore", **view), None
    # An earlier period has had its late reports since.
    if (
        session.backend.config.count_by == "onset"
        and found.situation
        and found.last.toordinal() >= area.snapshot.closed
    ):
        by_onset = found.situation.nowcast

    def explained(one: Interval) -> str:
        """The address that explains a week's last day with a case, since most detectors test no other."""
        first, last = one.first.toordinal(), min(one.last, found.last).toordinal()
        day = area.last_day_with_a_case(found.disease or "", first, last) if first < last else None
        return f"{address}&day={date.fromordinal(day) if day else one.first}#why"

    return render(
        request,
        "explore.html",
        year_before=dict(zip(("first", "last"), year_before(found.first, found.last), strict=True)),
        found=found,
        asked=asked,
        unexplained=not asked.day and is_slow_to_explain(area, found.disease or ""),
        view=view,
        shared=session.backend.config.web.address + link("/explore", **view, day=asked.day),
        curve=charts.explore_curve(found, explained, by_onset, t),
        by_onset=by_onset,
        diseases=sorted({*area.totals, *filter(None, [found.disease])}, key=t.disease),
        periods=_periods(date.fromordinal(area.snapshot.closed + 1), t),
        **_case_map(area, found.places, view, session, t),
        **_common(area, session),
    )


@router.get("/bulletin")
def bulletin(request: Request, session: PageSession, asked: Annotated[BulletinQuery, Query()]) -> Response:
    t = formatter_for(request)
    area = session.counts(asked.area)
    found = read_bulletin(session, area, asked, t)
    return render(request, "bulletin.html", linked=True, **_bulletin_parts(found, t) | _common(area, session))


def bulletin_document(found: Bulletin, t: Formatter) -> str:
    """One file with its styles inside it, to be mailed or printed."""
    styles = Markup("".join((STATIC / f"{name}.css").read_text("utf-8") for name in _SHEETS))
    return render_document("bulletin_file.html", t, styles=styles, linked=False, **_bulletin_parts(found, t))


def _bulletin_parts(found: Bulletin, t: Formatter) -> dict[str, Any]:
    sheets, heading = bulletin_text.bulletin_sheets(found, t), bulletin_text.heading(found, t)
    return {"found": found, "sheets": sheets, "heading": heading, "text": bulletin_text}


def _common(area: Area, session: PageSession) -> dict[str, Any]:
    unmatched = [] if area.codes else session.unmatched([session.user.area])
    return {
        "area": area,
        "areas": area_choices(area.choices(), area.code),
        "unmatched": unmatched,
        "count_by": session.backend.config.count_by,
    }


def _case_map(
    area: Area, places: list[Place], view: Mapping[str, object], session: PageSession, t: Formatter
) -> dict[str, Any]:
    outlines, in_county = session.backend.counts.outlines, area.level == "county"
    layout = outlines.of_townships(area.code) if in_county else outlines.of_counties(tuple(area.codes))
    period = {name: view[name] for name in ("disease", "first", "last")}
    of_townships = in_county and not area.geography.is_undivided(area.code or "")
    explored = link("/explore", **period, step=view.get("step")) + "&area="

    def cases_in(code: str) -> dict[str, object]:
        return period | ({"area": area.code, "place": code} if of_townships else {"area": code})

    def detail(place: Place) -> str:
        return link("/cases", **cases_in(place.code)) if in_county else explored + quote(place.code, "")

    drawn, by_rate = maps.case_map(layout, places, detail, t) if layout else (None, False)
    return {"map": drawn, "by_rate": by_rate, "place_link": detail, "cases_in": cases_in}


def _periods(today: date, t: Formatter) -> dict[str, dict[str, object]]:
    lengths = {t.gettext("8 weeks"): 8, t.gettext("26 weeks"): 26, t.gettext("1 year"): 52, t.gettext("3 years"): 156}
    return {
        title: {"first": today - timedelta(weeks * WEEK - 1), "last": None, "step": "day" if weeks < 13 else "week"}
        for title, weeks in lengths.items()
    }
