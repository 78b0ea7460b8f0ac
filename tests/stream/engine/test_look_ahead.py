"""A grave case overtakes a flood, and changes no result by doing so."""

import pytest

from tests.cluster import Cluster, day, plan_of, report, standing


@pytest.fixture
def service():
    service = Cluster(plan_of(), partitions=1, inputs=1).tick(-1)
    service.run()
    return service


def overtaking(service):
    """The subjects of the signals that come while intake has yet to take a report."""
    before = len(service.signals)
    service.look_ahead(0)
    service.step("ledger", 0)
    service.step("detector", 0)
    return [signal.subject for signal in service.signals[before:]]


@pytest.mark.parametrize("disease", ["cholera", "霍乱"])
def test_it_signals_before_the_flood_is_counted_and_is_counted_once(service, disease):
    service.cases(5)
    service.send(b"not JSON", None, report("grave", disease=disease))
    assert overtaking(service) == ["grave"]
    assert service.counts() == {("cholera", "450102", day(0)): 1}
    assert overtaking(service) == []
    service.run()
    assert service.counts() == {("cholera", "450102", day(0)): 1, ("mumps", "450102", day(0)): 5}
    assert [signal.subject for signal in service.signals if signal.disease == "cholera"] == ["grave"]


def test_it_does_not_overtake_a_tick(service):
    service.send(report("before", disease="cholera")).tick(0).send(report("after", 1, "cholera"))
    assert overtaking(service) == ["before"]
    service.step("intake", 0, most=2)
    assert overtaking(service) == ["after"]


@pytest.mark.parametrize("fields", [{"on": -1}, {"revision": 1}], ids=["late", "corrected"])
def test_what_may_change_an_earlier_day_waits_for_its_turn(service, fields):
    service.send(report("grave", disease="cholera", **fields))
    assert overtaking(service) == []
    assert [signal.subject for signal in service.run()] == ["grave"]


def test_a_bad_report_has_one_dead_letter(service):
    service.send(report("grave", 90_000, "cholera"))
    assert overtaking(service) == []
    service.run()
    assert len(service.dead_letters()) == 1


def test_an_earlier_version_that_was_overtaken_does_not_win(service):
    service.send(report("a"), report("a", disease="cholera"))
    assert overtaking(service) == ["a"]
    service.run()
    assert service.counts() == {("cholera", "450102", day(0)): 1}
    assert standing(service.signals) == [("single-case", "cholera", "450102", str(day(0)), "a")]
