"""How the console reads the detectors' counts."""

import contextlib
import threading

import pytest
from redis import Redis

from stream.console.trends import source
from stream.console.trends.delays import Delays
from stream.runtime.ports import free_port
from stream.state.memory import MemoryStore
from stream.state.redis import detector_stores
from tests.cluster import report
from tests.responding import wait_for
from tests.stream.console.harness import words
from tests.stream.console.province import Province


def week(user):
    return [(one["cases"], one["today"]) for one in user.get("/api/overview").json()["diseases"]]


@pytest.mark.parametrize("page", ["overview", "explore", "bulletin"])
def test_before_the_first_close_a_page_says_so(console, page):
    user = console.user()
    assert "No day has closed yet" in user.get(f"/api/{page}").json()["detail"]
    assert "A new installation has none until its first day closes." in words(user.get(f"/{page}"))


def test_while_redis_is_down_the_counts_are_refused_and_the_queue_is_not(console):
    console.stores = detector_stores(Redis(port=free_port(), retry=None), "")
    user = console.user()
    refusal = user.get("/api/overview")
    assert (refusal.status_code, refusal.json()["detail"]) == (503, "Redis does not answer. Try again shortly.")
    assert user.get("/").status_code == 200


def test_counts_of_any_size_are_read_and_follow_corrections(console):
    province = Province(console.engine)
    user = province.user()
    ids = province.report(300)
    assert week(user) == [(0, 300)]
    province.open_day(1)
    province.cluster.send(*(report(one, revision=1, deleted=True) for one in ids[:173])).run()
    assert week(user) == [(127, 0)]


def test_costly_counts_are_read_in_the_background(console, monkeypatch):
    monkeypatch.setattr(source, "_CHEAP_SECONDS", -1)
    for name in ("_SHORTEST_REST", "_LONGEST_REST"):
        monkeypatch.setattr(source, name, 0.05)
    province, stop = Province(console.engine), threading.Event()
    user, counts = province.user(), province.app.state.backend.counts
    thread = threading.Thread(target=counts.keep_fresh, args=(stop,))
    thread.start()
    try:
        wait_for(counts.warm.is_set)
        province.report(2)
        wait_for(lambda: week(user) == [(0, 2)])
    finally:
        stop.set()
        thread.join()
    province.report(1)
    assert week(user) == [(0, 2)]


@pytest.mark.parametrize(("days_later", "shown"), [(0, [(0, 2)]), (1, [(3, 0)])])
def test_a_start_shows_the_saved_counts_unless_a_day_has_closed_since(console, monkeypatch, days_later, shown):
    monkeypatch.setattr(source, "_SAVED_FROM_SECONDS", -1)
    monkeypatch.setattr(source, "_SHORTEST_REST", 60)
    province, saved = Province(console.engine), MemoryStore()
    user, backend = province.user(), province.app.state.backend

    @contextlib.contextmanager
    def started():
        counts, stop = (
            source.CountSource(backend.plan, backend._stores, backend.engine, backend.clock, saved),
            threading.Event(),
        )
        backend.counts, thread = counts, threading.Thread(target=counts.keep_fresh, args=(stop,))
        thread.start()
        try:
            wait_for(counts.warm.is_set)
            yield
        finally:
            stop.set()
            thread.join()

    province.report(2)
    with monkeypatch.context() as patch:
        patch.setattr(source, "late_counties", lambda *_: [Delays("450102", 5, 6)])
        with started():
            wait_for(lambda: saved.get([("snapshot", "of")])[0])
    province.report(1)
    if days_later:
        province.open_day(days_later)
    with started():
        assert week(user) == shown
        assert [one.late for one in backend.counts._late] == ([] if days_later else [5])
    assert week(user) == shown, "a stop starts no reading"
    monkeypatch.setattr(source, "_SHORTEST_REST", 0.01)
    with started():
        wait_for(lambda: sum(week(user)[0]) == 3)
