import pytest

from detectors import cases_by_setting
from detectors.excess import Excess
from stream.state.memory import MemoryStore
from tests.cluster import Cluster, day, plan_of, report


class Metered(MemoryStore):
    fields = 0

    def get_all(self, hashes):
        found = super().get_all(hashes)
        Metered.fields += sum(map(len, found))
        return found

    def commit(self, expected_offset, progress, writes):
        Metered.fields += sum(map(len, writes.values()))
        super().commit(expected_offset, progress, writes)


def fields_moved_by_one_report(years):
    service = Cluster(plan_of(preset="cidars-2008"), lambda *_: Metered(), partitions=1, inputs=1).tick(-1)
    cells = [(str(day(-number)), "T", 1) for number in range(402, 365 * years)]
    period = {"first_day": cells[-1][0], "last_day": cells[0][0]}
    service.send({"disease": "mumps", "county": "450102", "cells": cells, **period}, event=b"counts")
    service.send(report("first", township="T")).run(restarting=False)
    Metered.fields = 0
    service.send(report("second", township="T")).run(restarting=False)
    return Metered.fields


def test_a_report_reads_and_writes_no_more_with_a_longer_history():
    assert 0 < fields_moved_by_one_report(2) == fields_moved_by_one_report(6) < 20


def test_a_further_correction_does_not_have_a_reportable_school_read_again(monkeypatch):
    service = Cluster(plan_of(), partitions=1, inputs=1).tick(-1)
    card = {"disease": "influenza", "institution": "第一小学", "age": 9}
    ids = []
    for on in range(3):
        ids += service.cases(200, on, **card)
        service.tick(on)
    assert "reportable-event" in {signal.detector for signal in service.run(restarting=False)}
    service.send(report(ids[1], 0, revision=1, **card | {"age": 10})).run(restarting=False)
    read = []
    monkeypatch.setattr(cases_by_setting, "patients_among", lambda cases: read.extend(cases) or [])
    service.send(report(ids[0], 0, revision=1, **card | {"age": 10})).run(restarting=False)
    assert not read


@pytest.mark.parametrize(("change", "is_recounted"), [({"age": 10}, False), ({"township": "450102002"}, True)])
def test_only_a_correction_that_changes_a_count_has_the_counts_tested_again(monkeypatch, change, is_recounted):
    service, card = Cluster(plan_of(), partitions=1, inputs=1).tick(-1), {"township": "450102001", "age": 9}
    (case_id,) = service.cases(1, 0, **card)
    service.tick(0).tick(1).run(restarting=False)
    assess, asked = Excess.assess, []
    monkeypatch.setattr(Excess, "assess", lambda self, points: asked.append(points) or assess(self, points))
    service.send(report(case_id, 0, revision=1, **card | change)).run(restarting=False)
    assert bool(asked) == is_recounted
