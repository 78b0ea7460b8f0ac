"""Brings stored history into line with a new config: moves it to new codes, and adds up the regions again."""

from collections.abc import Iterator, Mapping
from itertools import chain

from stream.engine.detection.area_moves import put_series, recode_townships, take_old_counties
from stream.engine.detection.exchange import Exchange
from stream.engine.detection.history import StoredHistory
from stream.engine.detection.regions import Regions
from stream.engine.items import (
    AreaChanges,
    CountyCounts,
    DayClosed,
    EarlierTotals,
    HistoryPart,
    InstitutionCase,
    Item,
    MovedSeries,
    RecentCounts,
    Recount,
    SharedHistory,
)
from stream.engine.watermark import Watermark
from stream.state.store import Store, Writes
from stream.state.stored_hash import StoredHash

_TOTALS, _STRAGGLERS = "totals", "stragglers"


class Recounts:
    """Series move when every partition of the ledger has taken the new codes, so nothing follows under the old ones.

    They all take them between the same two closes, so nothing waits for a close then either. Regions are added up at
    a close, when all counties stand alike.
    """

    def __init__(
        self,
        store: Store,
        history: StoredHistory,
        regions: Regions,
        exchange: Exchange,
        watermark: Watermark,
        partitions: int,
    ) -> None:
        self._partitions = partitions
        self._history, self._regions, self._exchange, self._watermark = history, regions, exchange, watermark
        self.area_changes = StoredHash.load(store, "area-changes", str)
        """As the log last gave them. The config may have others by now."""
        self._requests = StoredHash.load(store, "recounts", int)
        """How many there have been of each cause, which names their exchanges alike in all partitions."""
        self._due = StoredHash.load(store, "totals-due", bool)
        self._announced = StoredHash.load(store, "announced", dict[str, str])
        """The codes of each partition of the ledger that has passed on an announcement, and waits for the others."""

    @property
    def under_way(self) -> bool:
        return self._exchange.waiting or bool(self._announced)

    def admit(self, upstream: int, item: Item) -> Iterator[tuple[int, Item]]:
        """The items that may now go on, each with its upstream. Apply each before asking for the next.

        That is usually just this one. During a recount it is none, and at its end it is all that were postponed.
        """
        if type(item) is Recount:
            self._request(upstream, item)
        elif type(item) is not SharedHistory:
            yield from self._unless_postponed(upstream, item)
        elif item.exchange == _STRAGGLERS and item.part:
            self._take(item.part)
        else:
            self._exchange.receive(item)
        while self._finish() and not self._exchange.waiting:
            for postponed in self._exchange.take_postponed():
                yield from self._unless_postponed(*postponed)

    def move_stragglers(self) -> None:
        """Pass on what a worker with another config or version counted under an old code since. Nobody waits."""
        for part in take_old_counties(self._history, self.area_changes) if self.area_changes else ():
            if self._exchange.send(_STRAGGLERS, part):
                self._take(part)

    def flush(self, writes: Writes) -> None:
        for stored in (self.area_changes, self._requests, self._due, self._announced):
            stored.flush(writes)

    def _request(self, upstream: int, item: Recount) -> None:
        name = self._next_move(str(upstream))
        self._due[str(item.day)] = True
        self._history.coverage.count_subgroups(item.subgroups, item.day + 1)
        self._history.find_known_days()
        if item.area_changes is not None:
            self._recode(item.area_changes)
            if item.area_changes:
                self._exchange.start(name, take_old_counties(self._history, item.area_changes))

    def _move(self) -> None:
        """Partitions of the ledger differ only while workers have different configs. All here then follow the first."""
        changes, shares = self._announced["0"], []
        self._announced.clear()
        if self._recode(changes):
            self._due[str(self._history.closed + 1)] = True
            # A county's new partition may not have been sent the cases of its schools.
            shares = list(self._regions.share_of_institutions(changes))
        # Even with nothing to move, since its end is what lets the postponed items go on.
        self._exchange.start(self._next_move("announced"), chain(shares, take_old_counties(self._history, changes)))

    def _next_move(self, cause: str) -> str:
        number = self._requests[cause] = self._requests.get(cause, 0) + 1
        return f"move {cause} {number}"

    def _recode(self, changes: Mapping[str, str]) -> bool:
        if are_new := changes != dict(self.area_changes):
            self.area_changes.clear()
            self.area_changes.update(changes)
            recode_townships(self._history, changes)
        return are_new

    def _unless_postponed(self, upstream: int, item: Item) -> Iterator[tuple[int, Item]]:
        waits = self._exchange.waiting or str(upstream) in self._announced
        if type(item) is DayClosed and not waits:
            day = self._watermark.closed_by(upstream, item)
            if day and self._due.pop(str(day), False):
                shares = (*self._regions.share_of_totals(day), *self._regions.share_of_institutions(self.area_changes))
                self._exchange.start(f"{_TOTALS} {day}", shares)
        if waits or self._exchange.waiting:
            self._exchange.postpone(upstream, item)
        elif type(item) is AreaChanges:
            self._announced[str(upstream)] = item.changes
            if len(self._announced) == self._partitions:
                self._move()
        else:
            yield upstream, item

    def _finish(self) -> bool:
        """Take in what the completed exchanges have brought, if there are any."""
        completed = self._exchange.take_completed()
        for name, parts in completed:
            if name.startswith(_TOTALS):
                self._regions.clear_totals(int(name.removeprefix(_TOTALS)))
                self._regions.add_recent(part for part in parts if type(part) is RecentCounts)
            for part in parts:
                self._take(part)
        return bool(completed)

    def _take(self, part: HistoryPart) -> None:
        if isinstance(part, MovedSeries):
            put_series(self._history, part)
        elif isinstance(part, InstitutionCase):
            self._regions.add_institution_case(part)
        elif isinstance(part, EarlierTotals):
            self._regions.add_earlier(part)
        elif isinstance(part, CountyCounts):
            self._regions.add_county(part, recounting=True)
