"""Keeps the snapshot of the counts fresh, at a cost that the workers do not notice."""

import contextlib
import itertools
import logging
import threading
import time
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta

from sqlalchemy import Engine

from schemas.case import Day
from schemas.errors import UserError
from stream.audit.clock import Clock
from stream.audit.database import OUTAGE
from stream.config.plan import Plan
from stream.console.outlines import Outlines
from stream.console.trends.delays import Delays, late_counties
from stream.counts.bands import county_bands
from stream.counts.saved import save_snapshot, saved_snapshot
from stream.counts.snapshot import Snapshot, read_snapshot
from stream.state.redis import REDIS_ERRORS
from stream.state.store import Store

DetectorStores = Callable[[], Iterable[Store]]

REST_PER_SECOND_SPENT = 20
"""A read of Redis is not repeated for so many times as long as it took."""
_SHORTEST_REST, _LONGEST_REST = 5, 600
_CHEAP_SECONDS = 0.05
"""A snapshot that takes less is read again whenever a page finds it out of date."""
_SAVED_FROM_SECONDS, _SAVED_EVERY = 2, timedelta(hours=1)
"""A snapshot that takes longer is saved for the next start, after each close and so often in between."""

log = logging.getLogger(__name__)


class CountSource:
    """Gives the pages their counts. A thread that runs `keep_fresh` does the costly reading ahead of them."""

    def __init__(self, plan: Plan, stores: DetectorStores, engine: Engine, clock: Clock, saved: Store | None) -> None:
        self.outlines = Outlines(plan.geography)
        self.warm = threading.Event()
        """Set once `keep_fresh` has worked out all that a page needs."""
        self._plan, self._stores, self._engine, self._clock = plan, stores, engine, clock
        self._late: list[Delays] = []
        self._latest: Snapshot | None = None
        self._saved, self._is_saved_copy = saved, False
        self._last_saved: tuple[Day, datetime] | None = None
        self._is_cheap = False
        self._reading = threading.Lock()

    def snapshot(self) -> Snapshot:
        """The background's snapshot, or a new one if that is cheap. It raises NoDayClosedError or a Redis error."""
        with contextlib.nullcontext() if self._is_kept_fresh() else self._reading:
            if not (self._latest and self._is_kept_fresh()):
                self._latest = self._read()
            return self._latest

    def _is_kept_fresh(self) -> bool:
        return self.warm.is_set() and not self._is_cheap

    def at_hand(self) -> Snapshot | None:
        """The last snapshot that was read, for a page that must not wait for Redis."""
        return self._latest

    def late(self) -> list[Delays]:
        return self._late if self._is_kept_fresh() else self._read_late()

    def _read_late(self) -> list[Delays]:
        with self._engine.connect() as connection:
            return late_counties(connection, self._plan.config)

    def keep_fresh(self, stop: threading.Event) -> None:
        """Read until stopped. After a failure the pages read for themselves, and so say what is wrong."""
        rest = 0.0
        while not stop.wait(rest):
            started = time.monotonic()
            try:
                # Those who have waited for the start get their pages first.
                if self._restore() and stop.wait(_SHORTEST_REST):
                    return
                self._refresh(stop)
            except Exception as error:
                self.warm.clear()
                if not isinstance(error, (UserError, *REDIS_ERRORS, *OUTAGE)):
                    log.exception("The console could not read the counts.")
            rest = min(max(REST_PER_SECOND_SPENT * (time.monotonic() - started), _SHORTEST_REST), _LONGEST_REST)

    def _restore(self) -> bool:
        with self._reading:
            if (
                self._latest
                or not self._saved
                or not (found := saved_snapshot(self._saved, self._plan, self._stores()))
            ):
                return False
            self._is_saved_copy = True
            snapshot, late = found
            self._show(snapshot, list(map(Delays._make, late)))
        return True

    def _refresh(self, stop: threading.Event) -> None:
        started = time.monotonic()
        with self._reading:
            snapshot = self._read()
            if not self.warm.is_set():
                self._latest = snapshot
        everywhere = snapshot.counties_of(None)
        for disease in itertools.takewhile(lambda _: not stop.is_set(), snapshot.diseases):
            county_bands(snapshot, disease, everywhere)
        self._show(snapshot, self._read_late())
        self._is_saved_copy = False
        if time.monotonic() - started > _SAVED_FROM_SECONDS and not stop.is_set():
            self._save(snapshot)

    def _show(self, snapshot: Snapshot, late: list[Delays]) -> None:
        snapshot.totals(snapshot.counties_of(None))
        self.outlines.of_counties(tuple(snapshot.counties))
        self._latest, self._late = snapshot, late
        self.warm.set()

    def _save(self, snapshot: Snapshot) -> None:
        closed, at = self._last_saved or (0, snapshot.read_at)
        if self._saved and (closed != snapshot.closed or snapshot.read_at - at >= _SAVED_EVERY):
            self._last_saved = snapshot.closed, snapshot.read_at
            with contextlib.suppress(*REDIS_ERRORS):  # A Redis that is full can still be read.
                save_snapshot(self._saved, snapshot, self._late)

    def _read(self) -> Snapshot:
        # A saved copy may have the bands of other detectors.
        started, earlier = time.thread_time(), None if self._is_saved_copy else self._latest
        snapshot = read_snapshot(self._plan, self._stores(), self._clock(), earlier)
        if snapshot is not self._latest:
            self._is_cheap = time.thread_time() - started <= _CHEAP_SECONDS
        return snapshot
