"""What every request shares: the settings, the database, and the ways to Kafka and Redis."""

import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from copy import copy
from datetime import date
from typing import ParamSpec, TypeVar

from fastapi import Request
from msgspec import structs
from sqlalchemy import Engine

from schemas.geography import Geography
from stream.audit.clock import Clock, wall_clock
from stream.audit.line_list.institutions import Institutions
from stream.audit.line_list.onsets import Nowcaster
from stream.audit.response.routes_in_force import RoutesInForce, read_routes
from stream.config.model import Config
from stream.config.plan import Plan
from stream.console.auth.accounts import Accounts
from stream.console.drafts import Drafts
from stream.console.first_steps import FirstSteps
from stream.console.reporting import Allowances, Feed, JustSent, NoFeed
from stream.console.trends.source import REST_PER_SECOND_SPENT, CountSource, DetectorStores
from stream.console.uploads import ReadRegister, Uploads
from stream.counts import stored
from stream.engine.status import Status
from stream.state.redis import REDIS_ERRORS
from stream.state.store import Store

P = ParamSpec("P")
T = TypeVar("T")

_STATUS_SECONDS, _STALE_SECONDS = 2.0, 30.0


def _no_status() -> Status:
    raise LookupError("this console was given no way to read the status")


class Backend:
    def __init__(
        self,
        config: Config,
        geography: Geography,
        engine: Engine,
        status: Callable[[], Status] = _no_status,
        reported_cases: Callable[[date, date], stored.MonthlyCases | None] | None = None,
        clock: Clock = wall_clock,
        feed: Feed | None = None,
        detector_stores: DetectorStores = tuple,
        check_redis: Callable[[], None] = lambda: None,
        saved_counts: Store | None = None,
    ) -> None:
        """`check_redis` raises within a second unless Redis answers. A request calls it before it reads the counts."""
        self.config, self.engine, self.clock, self._saved_counts = config, engine, clock, saved_counts
        self._reported_cases, self._stores, self.check_redis = reported_cases, detector_stores, check_redis
        # What was read while Redis answered does not stand for the time when it does not.
        cached_status = cached(lambda _redis_answers: status(), max_seconds=30)
        self.status: Callable[[], Status] = lambda: cached_status(self.redis_answers())
        self.prompt_status = promptly(self.status, _STATUS_SECONDS)
        self.feed: Feed = feed or NoFeed()
        self.accounts = Accounts(engine, clock)
        self.allowances = Allowances(config.web.reports_per_minute)
        self.just_sent = JustSent()
        self.read_registers: dict[str, ReadRegister] = {}
        """The last that each admin has uploaded, which may wait to be confirmed."""
        self.first_steps = FirstSteps(self.status)
        self.notifier: RoutesInForce | None = None
        self.drafts, self.nowcaster = Drafts(clock), Nowcaster()
        self.latest_geography: Callable[[], Geography] = lambda: geography
        self._use(geography)

    def following_geography(self) -> "Backend":
        """Itself, or a copy on the geography that is in force now."""
        if (geography := self.latest_geography()) is self.geography:
            return self
        following = copy(self)
        following._use(geography)
        return following

    def redis_answers(self) -> bool:
        try:
            self.check_redis()
        except REDIS_ERRORS:
            return False
        return True

    def following_notifier(self) -> "Backend":
        """Itself, or a copy with the routes and times that the notifier has in force now."""
        with self.engine.connect() as connection:
            notifier = read_routes(connection)
        if notifier is None or notifier == self.notifier:
            return self
        following = copy(self)
        following.notifier, following.config = notifier, structs.replace(self.config, notify=notifier.notify)
        following.plan = Plan(following.config, self.geography)
        return following

    def _use(self, geography: Geography) -> None:
        """Make all that depends on it."""
        self.geography, stores = geography, self._stores
        self.plan = plan = Plan(self.config, geography)
        self.reported_cases = self._reported_cases or cached(
            lambda first, last: stored.reported_cases(plan, stores(), first, last), max_seconds=600
        )
        self.uploads = Uploads(plan, self.feed, self.engine, self.clock)
        self.institutions = Institutions(plan)
        self.counts = CountSource(plan, stores, self.engine, self.clock, self._saved_counts)


def backend_of(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


def promptly(read: Callable[[], T], seconds: float) -> Callable[[], T | None]:
    """Wait only so long for a read, which goes on in a thread. Then give the last result, or None if that is stale."""
    reading: Future[T] | None = None
    last: tuple[float, T | None] = 0.0, None

    def read_into(result: Future[T]) -> None:
        nonlocal last
        try:
            found = read()
            last = time.monotonic() + _STALE_SECONDS, found
            result.set_result(found)
        except Exception as error:
            result.set_exception(error)

    def read_promptly() -> T | None:
        nonlocal reading
        if reading is None or reading.done():
            reading = Future()
            threading.Thread(target=read_into, args=(reading,), daemon=True).start()
        try:
            return reading.result(seconds)
        except TimeoutError:
            return last[1] if time.monotonic() < last[0] else None

    return read_promptly


def cached(read: Callable[P, T], max_seconds: float) -> Callable[P, T]:
    """Cache a slow read for a multiple of the time that it took: a nation's for minutes, a county's hardly at all."""
    results: dict[Hashable, tuple[float, T]] = {}
    reading = threading.Lock()

    def read_cached(*arguments: P.args, **named: P.kwargs) -> T:
        key = (arguments, *named.items())
        with reading:
            started = time.monotonic()
            for old in [one for one, (until, _) in results.items() if until <= started]:
                del results[old]
            if key not in results:
                found, ended = read(*arguments, **named), time.monotonic()
                results[key] = (ended + min(REST_PER_SECOND_SPENT * (ended - started), max_seconds), found)
            return results[key][1]

    return read_cached
