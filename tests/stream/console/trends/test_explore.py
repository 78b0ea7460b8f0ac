import csv
import html
import io
import pkgutil
import re
from importlib import import_module

import pytest

import detectors
from detectors.base import Rule
from detectors.setting_cluster import NO_CLUSTER
from stream.i18n.translator import Translator
from tests.cluster import day
from tests.stream.console.harness import words
from tests.stream.console.province import SCHOOL, Province
from tests.stream.console.trends.year import GEOGRAPHY, MARKUP

LAST_WEEK = "disease=mumps&from=2026-06-29&to=2026-07-05"


def column(rows, name):
    return [row[name] for row in rows]


def exported(caller, query):
    return list(csv.DictReader(io.StringIO(caller.get(f"/api/explore.csv?{query}").content.decode("utf-8-sig"))))


def test_by_day_it_gives_each_days_cases_and_those_of_7_days(year):
    found = year.county.get(f"/api/explore?{LAST_WEEK}").json()
    assert (found["step"], found["cases"], found["cases_year_before"]) == ("day", 14, 2)
    assert column(found["curve"], "cases") == [0, 0, 2, 0, 12, 0, 0]
    assert column(found["curve"], "cases_7d") == [2, 2, 2, 2, 14, 14, 14]
    assert column(found["curve"], "signalled")[:5] == [False] * 4 + [True]
    assert found["curve"][-1]["earlier_years"] == [2, None, None]


def test_by_week_the_period_is_whole_weeks_and_the_week_under_way_has_no_band(year):
    found = year.nation.get("/api/explore?disease=mumps&from=2026-06-25&to=2030-01-01&step=week").json()
    assert (found["first"], found["last"]) == ("2026-06-22", "2026-07-06")
    assert column(found["curve"], "cases") == [6, 18, 1]
    assert column(found["curve"], "complete") == [True, True, False]
    assert column(found["curve"], "expected") == [pytest.approx(6, rel=0.2), pytest.approx(6, rel=0.2), None]


def test_days_before_the_history_are_unknown_and_not_zero(year):
    found = year.county.get("/api/explore?disease=mumps&from=2025-05-31&to=2025-06-04").json()
    assert column(found["curve"], "cases") == [None, None, 0, 0, 2]
    assert found["cases_year_before"] is None


def test_the_band_is_that_of_the_signal_itself(console):
    rules = [{"detector": "excess", "diseases": ["mumps"]}]
    province = Province(console.engine, GEOGRAPHY, rules=rules, history_start=str(day(0)))
    for number in range(98):
        province.cluster.tick(number - 1).cases(3 if number < 91 else 7, number)
    province.open_day(98)
    raised = [one for one in province.cluster.signals if one.evidence["days"] == 7][-1]
    (found,) = province.user(area="450102").get(f"/api/explore?from={raised.day}&to={raised.day}").json()["curve"]
    assert (found["cases_7d"], found["threshold"]) == (raised.count, raised.threshold)
    assert found["expected"] == pytest.approx(raised.expected, abs=0.01)


def test_a_county_has_townships_and_a_larger_area_has_counties(year):
    townships = year.county.get(f"/api/explore?{LAST_WEEK}").json()["places"]
    assert [(one["name"], one["cases"], one["per_100000"]) for one in townships] == [
        ("朝阳街道", 12, 120),
        ("民生街道", 2, 5),
    ]
    counties = year.nation.get(f"/api/explore?{LAST_WEEK}&area=4501").json()["places"]
    assert [(one["code"], one["cases"], one["per_100000"]) for one in counties] == [
        ("450102", 14, 28),
        ("450103", 3, 3),
    ]


def test_the_ages_add_up_to_the_cases(year):
    ages = year.nation.get("/api/explore?disease=mumps&from=2026-06-29").json()["ages"]
    assert (ages["cases"], ages["unknown"]) == ({"0-5": 0, "6-14": 12, "15-24": 0, "25-59": 6, "60+": 0}, 1)


def test_a_disease_that_has_had_no_case_can_be_looked_up(year):
    for area in ("450102", "45"):
        assert "0 cases from" in words(year.nation.get(f"/explore?disease=麻疹&area={area}"))


def test_it_says_why_there_was_no_signal_and_then_why_there_was_one(console):
    province = Province(console.engine)
    user = province.user(area="450102")
    province.report(4, **SCHOOL)
    shown = words(user.get("/explore"))
    assert "Why no signal?" in shown
    assert NO_CLUSTER.failure in shown
    assert "当日有新增病例的场所均未达到聚集标准" in words(user.get("/explore?lang=zh"))
    province.report(1, **SCHOOL)
    (verdict,) = user.get("/api/explore").json()["explanation"]["verdicts"]
    assert (verdict["fired"], verdict["findings"][0]["count"]) == (True, 5)
    assert len(province.cluster.signals) == 1


def test_it_lists_the_episodes_of_its_disease_area_and_period(engine):
    province = Province(engine)
    province.report(5, **SCHOOL)
    province.report(1, disease="cholera")
    province.report(5, county="450103", institution="No 2 School")
    province.open_day(3)
    user = province.user()

    def listed(query):
        found = user.get(f"/api/explore?disease=mumps&{query}").json()
        return found["episode_count"], sorted(one["area"]["code"] for one in found["episodes"])

    assert listed("area=45") == (2, ["450102", "450103"])
    assert listed("area=450102") == (1, ["450102"])
    assert listed(f"from={day(1)}") == listed(f"to={day(-1)}&step=day") == (0, [])


def test_every_rule_of_a_built_in_detector_has_a_sentence_that_is_translated():
    modules = (import_module(one.name) for one in pkgutil.walk_packages(detectors.__path__, "detectors."))
    sentences = {one.failure for module in modules for one in vars(module).values() if isinstance(one, Rule)}
    assert len(sentences) > 10
    assert [one for one in sentences if Translator("zh").translated(one) == one] == []


def test_a_region_is_explained_on_a_day_that_has_closed(year):
    explanation = year.nation.get("/api/explore?disease=mumps&area=45").json()["explanation"]
    assert (explanation["day"], column(explanation["verdicts"], "detector")) == ("2026-07-05", ["wave"])


def test_why_a_region_has_no_wave_is_told_only_to_those_who_may_see_all_of_it(year):
    def regions(caller):
        verdicts = caller.get("/api/explore?disease=mumps&area=450102&day=2026-06-24").json()["explanation"]["verdicts"]
        return {one["region"] for one in verdicts} - {None}

    assert regions(year.nation) == {"南宁市", "广西"}
    assert regions(year.user("city", area="4501")) == {"南宁市"}
    assert regions(year.county) == set()


def test_the_shared_address_shows_the_same_figures_to_another_user(year):
    address = html.unescape(re.search(r'readonly value="http://[^/]+([^"]+)"', year.county.get("/explore").text)[1])
    assert "from=2026-01-05&to=2026-07-06" in address
    assert year.nation.get(f"/api{address}").json()["curve"] == year.county.get("/api/explore").json()["curve"]


def test_exports_have_names_beside_codes_and_no_formula(year):
    places = exported(year.nation, f"{LAST_WEEK}&area=45&table=places&lang=zh")
    assert [(one["place"], one["place_name"], one["cases"]) for one in places] == [
        ("450102", "兴宁区", "14"),
        ("450103", "青秀区", "3"),
        ("450202", f"'{MARKUP}", "1"),
    ]
    assert {(one["disease"], one["disease_name"], one["area_name"]) for one in places} == {
        ("mumps", "流行性腮腺炎", "广西")
    }
    assert column(exported(year.county, LAST_WEEK), "cases") == ["0", "0", "2", "0", "12", "0", "0"]
    pupils = exported(year.county, f"{LAST_WEEK}&table=ages")[1]
    assert (pupils["age_from"], pupils["age_to"], pupils["cases"]) == ("6", "14", "12")


@pytest.mark.parametrize(
    ("query", "cause"),
    [("from=2026-02-01&to=2026-01-01", "before it starts"), ("from=2001-01-01", "12 years"), ("step=month", "step")],
)
def test_a_bad_period_is_refused_with_its_cause(year, query, cause):
    refusal = year.nation.get(f"/api/explore?{query}")
    assert (refusal.status_code, cause in refusal.text) == (422, True)
    assert year.nation.get(f"/explore?{query}").status_code in (400, 422)


@pytest.mark.parametrize(
    "period", ["from=1900-01-01&to=1900-01-01", "from=2999-12-01", "day=1900-01-01", "to=2025-06-02"]
)
@pytest.mark.parametrize("area", ["", "45", "450102"])
def test_a_period_outside_the_history_is_shown_as_empty(year, period, area):
    assert year.nation.get(f"/explore?{period}&area={area}").status_code == 200


def test_in_an_epidemic_the_page_explains_a_day_only_when_asked(console, monkeypatch):
    monkeypatch.setattr("stream.console.trends.verdicts._QUICK_CASES", 3)
    province = Province(console.engine)
    user = province.user(area="450102")
    province.report(4, **SCHOOL)
    shown = words(user.get("/explore"))
    assert ("press Explain" in shown, NO_CLUSTER.failure in shown) == (True, False)
    assert NO_CLUSTER.failure in words(user.get(f"/explore?day={day(0)}"))
    assert user.get("/api/explore").json()["explanation"]["verdicts"][0]["reason"] == NO_CLUSTER.failure
