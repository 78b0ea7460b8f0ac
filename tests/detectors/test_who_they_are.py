"""Batches, ages and hospitals, and the national list, through `replay`."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import episignal
from detectors.stats.concentration import concentration

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

START = date(2023, 1, 2)


def replay(rows, **options):
    table = pl.DataFrame(
        [{"case_id": str(n), "county": "990101"} | row for n, row in enumerate(rows)], infer_schema_length=None
    )
    return episignal.replay(table, **options)


def card(on, disease, **more):
    return {"reported_at": START + timedelta(int(on)), "disease": disease, **more}


def test_the_cases_of_the_national_list_are_told_and_no_others():
    table = pl.read_csv(Path(__file__).parents[1] / "inputs" / "who_the_patient_is.csv")
    signals = episignal.replay(table).filter("notify", detector="single-case")
    assert sorted(signals["subject"]) == table.filter(should_be_told="yes")["case_id"].to_list()


def entered_monthly(disease, dated="onset_date"):
    """Two cards a day, of which the hospital's half wait for the month's end."""
    random, rows = np.random.default_rng(1), []
    for on in np.repeat(np.arange(360), random.poisson(2, 360)):
        waits, onset = random.random() < 0.5, START + timedelta(int(on))
        entered = on // 30 * 30 + 29 if waits else on
        rows.append(card(entered, disease, facility="Hospital" if waits else f"Clinic {on % 7}", **{dated: onset}))
    return rows


@pytest.mark.parametrize("dated", ["onset_date", "diagnosis_date"])
def test_monthly_batches_are_no_notices_in_a_chronic_disease(dated):
    assert replay(entered_monthly("hepatitis_b", dated))["notify"].sum() <= 2


def test_the_same_cards_of_an_acute_disease_are_told_with_the_hospitals_name():
    notices = replay(entered_monthly("hepatitis_a")).filter("notify", detector="excess")
    assert len(notices) > 2
    assert '"name":"Hospital"' in notices["evidence"][0].replace(" ", "")


def test_a_sudden_rise_of_a_chronic_disease_in_one_hospital_is_told():
    outbreak = [
        card(200, "hepatitis_c", facility="Dialysis", onset_date=START + timedelta(197 + n % 3)) for n in range(9)
    ]
    usual = [card(on, "hepatitis_c", facility="Hospital", onset_date=START + timedelta(on)) for on in range(0, 210, 4)]
    assert replay(usual + outbreak).filter("notify")["day"].to_list() == [START + timedelta(200)]


def test_a_notice_says_that_its_cases_are_unusually_old():
    usual = [card(on, "influenza", age=70 if on % 10 == 0 else 9) for on in range(200)]
    (evidence,) = replay(usual + [card(200, "influenza", age=80)] * 12).filter("notify", detector="excess")["evidence"]
    assert '"kind":"age","group":"60+","cases":12,"of":12,"usual":0.1' in evidence.replace(" ", "")


def test_an_occupation_is_counted_however_it_is_typed_and_an_unlisted_one_is_not():
    usual = [
        card(on, "influenza", occupation=["农民", "学生", "pupil", "student", "杂工"][on % 5]) for on in range(200)
    ]
    farmers = [card(200, "influenza", occupation=typed) for typed in ("farmer", "务农", "杂工") * 8]
    (evidence,) = replay(usual + farmers).filter("notify", detector="excess")["evidence"]
    assert '"kind":"occupation","group":"farmer","cases":16,"of":16,"usual":0.25' in evidence.replace(" ", "")


@pytest.mark.parametrize(("cases", "found"), [(6, False), (7, True)])
def test_a_concentration_needs_a_p_value_of_a_thousandth(cases, found):
    # Of 10 at a share of 0.2, P(6 or more) = 0.0064 and P(7 or more) = 0.00086.
    earlier = {"age:60+": 199, "age:6-14": 799}
    assert bool(concentration({"age:60+": cases, "age:6-14": 10 - cases}, earlier)) == found


@pytest.mark.parametrize(
    ("rows", "days"),
    [
        ([card(on, "dengue") for on in (0, 100, 466)], [0, 466]),
        ([card(3, "恶性疟", imported=True, died=True), card(50, "malaria", imported=True, died=False)], [3]),
        ([card(on, "malaria", township="990101001") for on in (0, 7, 14, 21, 28)], [28]),
        ([card(on, "malaria", township="990101001", village=f"V{on}") for on in (0, 7, 14, 21, 28)], []),
        ([card(on, "急性血吸虫病", township="990101001", village="湖口") for on in (0, 3, 6, 9, 13)], [13]),
        ([card(on, "schistosomiasis", township="990101001", village="湖口") for on in (0, 3, 6, 9, 14)], []),
    ],
)
def test_the_rest_of_the_legal_thresholds(rows, days):
    events = replay(rows).filter("notify", detector="reportable-event")
    assert events["day"].to_list() == [START + timedelta(on) for on in days]


@pytest.mark.parametrize("name", ["新发传染病", "突发原因不明的传染病", "猴痘", "尼帕病毒病", "基孔肯雅热", "Nipah"])
def test_one_case_of_a_new_disease_is_a_signal(name):
    assert replay([card(0, name)])["detector"].to_list() == ["single-case"]


@pytest.mark.parametrize("name", ["结核性胸膜炎", "继发性肺结核", "气管支气管结核", "涂(+)", "病原学阴性"])
def test_each_kind_of_pulmonary_tuberculosis_in_the_standard_of_2017_is_told_in_a_pupil(name):
    assert replay([card(0, name, occupation="学生")]).filter("notify")["disease"].to_list() == ["tuberculosis"]
