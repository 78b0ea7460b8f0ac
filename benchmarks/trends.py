"""The overview, Explore and the bulletin over HTTP, for the nation and for one of its provinces of 100 counties.

Redis holds five years of counts. The record holds 250,000 signals of a year, all unanswered, a wave in every region,
and the line list of the last 15 days, which is as far back as the nation's pages read it.
"""

import contextlib
import secrets
import statistics
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, date, datetime, timedelta
from functools import partial
from itertools import islice
from multiprocessing import get_context
from pathlib import Path
from urllib.request import Request, urlopen

import msgspec
import orjson
from redis import Redis

from benchmarks.cases import list_cases
from benchmarks.console import SIGNALS, no_status, serving, simulated_signals
from benchmarks.country import CLOSED, Country
from benchmarks.harness import Row, duration, require_agreement
from schemas.signal import Signal
from stream.audit.database import open_database
from stream.audit.signals.record import SignalRecord
from stream.cli.interpreter import tune_interpreter
from stream.cli.local.redis import start_redis
from stream.config.model import Config
from stream.console.app import create_app
from stream.console.auth.access import SESSION_COOKIE
from stream.console.auth.accounts import Accounts, User
from stream.engine.detection.detection import Detection
from stream.engine.items import DayClosed, Revision, partition_of
from stream.engine.ledger.ledger import Ledger
from stream.runtime.ports import LOOPBACK, free_port
from stream.state.memory import MemoryStore
from stream.state.redis import RedisStore, detector_stores
from stream.state.store import Progress, Writes

_TARGET_SECONDS = {"nation": 1.0, "province": 0.3, "county": 0.3}
_START_SECONDS = 3
_PARTITIONS, _LISTED_DAYS, _REPEATS = 4, 15, 7
_LAST = CLOSED + 1
_NOW = datetime.fromordinal(_LAST + 1).replace(tzinfo=UTC)
_PAGES = {
    "the overview": "/overview",
    "Explore, 26 weeks": "/explore?disease=influenza",
    "Explore, 8 weeks by day": "/explore?disease=influenza&step=day",
    "Explore, 3 years": f"/explore?disease=influenza&from={date.fromordinal(_LAST - 156 * 7)}",
    "the bulletin": "/bulletin",
}


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch, _redis(Path(scratch)) as url:
        with ProcessPoolExecutor(2, get_context("spawn"), tune_interpreter) as pool:
            for job in [pool.submit(fill, Path(scratch), url) for fill in (_fill_redis, _fill_record)]:
                job.result()
        yield from _measure(Path(scratch), url)


def _measure(folder: Path, url: str) -> Iterator[Row]:
    country, redis, engine = Country(folder), Redis.from_url(url), open_database(f"sqlite:///{folder}/audit.db")
    stores = partial(detector_stores, redis, "")
    servers = {"detector_stores": stores, "saved_counts": RedisStore(redis, "", "console", 0)}
    new_app = partial(create_app, Config(), country.geography, engine, no_status, clock=lambda: _NOW, **servers)
    county = country.counties[0]
    areas = {"nation": None, "province": country.geography.parents(county).province, "county": county}
    week = [case for day in range(_LAST - 6, _LAST + 1) for case in country.cases(day)]
    totals = {name: sum(case.county.startswith(area or "") for case in week) for name, area in areas.items()}
    del week
    cookies = {}
    redis.config_set("slowlog-log-slower-than", 1000, "slowlog-max-len", 100_000)
    redis.slowlog_reset()
    start, busy = time.perf_counter(), _redis_seconds(redis)
    with serving(app := new_app()) as address:
        app.state.backend.counts.warm.wait()
        longest = max((call["duration"] for call in redis.slowlog_get(100_000)), default=1000) / 1e6
        yield Row(
            "Reading the nation's counts and bands, at the very first start and after a close",
            duration(time.perf_counter() - start),
            result=f"Redis works for {duration(_redis_seconds(redis) - busy)}, and at most {duration(longest)} at once",
        )
        for name, area in areas.items():
            accounts, user = Accounts(engine), f"{name}-{secrets.token_hex(4)}"
            accounts.add(User(user, "viewer", area), "benchmark")
            cookie = f"{SESSION_COOKIE}={accounts.issue('session', user, None, 'benchmark')}"
            overview = orjson.loads(_get(f"{address}/api/overview", cookie)[1])
            require_agreement(sum(one["cases"] for one in overview["diseases"]) == totals[name], f"the {name}'s week")
            for title, path in _PAGES.items():
                first, processor = _get(address + path, cookie)[0], time.process_time()
                median = statistics.median(_get(address + path, cookie)[0] for _ in range(_REPEATS))
                processor, target = (time.process_time() - processor) / _REPEATS, _TARGET_SECONDS[name]
                times = f"{duration(median)} ({duration(processor)} of processor time)"
                figures = times, f"at the first visit: {duration(first)}", ""
                yield Row(f"The {name}: {title}", *figures, f"within {duration(target)}", median <= target)
            cookies[name] = cookie
    start = time.perf_counter()
    with serving(new_app()) as address:
        _get(f"{address}/overview", cookies["nation"])
        seconds = time.perf_counter() - start
        overview = orjson.loads(_get(f"{address}/api/overview", cookies["nation"])[1])
    require_agreement(sum(one["cases"] for one in overview["diseases"]) == totals["nation"], "the week after a start")
    wanted = f"within {duration(_START_SECONDS)}", seconds <= _START_SECONDS
    yield Row("The nation: the overview after a later start", duration(seconds), "", "", *wanted)
    engine.dispose()


def _get(address: str, cookie: str) -> tuple[float, bytes]:
    start = time.perf_counter()
    with urlopen(Request(address, headers={"Cookie": cookie})) as response:
        body = response.read()
    require_agreement(b"nfluenza" in body, f"{address} shows no influenza")
    return time.perf_counter() - start, body


def _redis_seconds(redis: Redis) -> float:
    used = redis.info("cpu")
    return float(used["used_cpu_user"] + used["used_cpu_sys"])


@contextlib.contextmanager
def _redis(folder: Path) -> Iterator[str]:
    port, password = free_port(), secrets.token_hex(16)
    server = start_redis(folder / "redis", port, password, ["appendonly no"])
    try:
        yield f"redis://:{password}@{LOOPBACK}:{port}"
    finally:
        server.stop()


def _fill_redis(folder: Path, url: str) -> None:
    """One more day is played after the import, since its close adds up the regions."""
    country, redis = Country(Path(tempfile.mkdtemp(dir=folder))), Redis.from_url(url)
    plan, stores = country.plan("recommended"), partial(RedisStore, redis, "")
    country.fill_detectors(plan, stores, _PARTITIONS)
    ledger = Ledger(plan, MemoryStore())
    ledger.apply(0, [DayClosed(CLOSED, 1)])
    items = ledger.apply(0, [*map(Revision, country.cases(_LAST)), DayClosed(_LAST, 1)])[:-1]
    detections = [Detection(plan, stores("detector", n), True, None, n, _PARTITIONS) for n in range(_PARTITIONS)]
    for number, detection in enumerate(detections):
        own = [one for one in items if not hasattr(one, "area") or partition_of(one.area, _PARTITIONS) == number]
        detection.prefetch(own)
        detection.apply(0, own, _NOW)
        for sender in range(_PARTITIONS):
            detection.apply(sender, [DayClosed(_LAST, _PARTITIONS)], _NOW)
    for shared in [one for detection in detections for one in detection.take_shared()]:
        detections[shared.to].apply(_PARTITIONS + shared.sender, [shared], _NOW)
    for number, detection in enumerate(detections):
        writes: Writes = {}
        detection.flush(writes)
        stores("detector", number).commit(0, Progress(), writes)


def _fill_record(folder: Path, _: str) -> None:
    country, engine = Country(Path(tempfile.mkdtemp(dir=folder))), open_database(f"sqlite:///{folder}/audit.db")
    for signals in (islice(simulated_signals(country, _NOW), SIGNALS), _waves(country)):
        while batch := list(islice(signals, 5000)):
            SignalRecord(engine).record(batch)
    list_cases(country, engine, range(_LAST - _LISTED_DAYS + 1, _LAST + 1))
    engine.dispose()


def _waves(country: Country) -> Iterator[Signal]:
    """Of influenza, with a signal on each of the last 14 days."""
    regions = {
        (area, level): county
        for county in country.counties
        for level, area in country.geography.parents(county)._asdict().items()
    }
    for (area, level), county in regions.items():
        for number in range(14):
            at = _NOW - timedelta(14 - number)
            evidence = {"weekly_growth": 0.3, "intensity": "low", "leading_counties": {county: 9}}
            fields = {"signal_id": f"{area}-{number}", "episode_id": f"wave-{area}", "sequence": 1, "status": "raised"}
            fields |= {"detector": "wave", "disease": "influenza", "area": area, "level": level, "evidence": evidence}
            fields |= {"day": at.date(), "known_on": at.date(), "raised_at": at, "count": 90, "cases_7d": 90}
            fields |= {"threshold": 20, "change": "continued" if number else "opened", "notify": not number}
            yield msgspec.convert(fields, Signal)
