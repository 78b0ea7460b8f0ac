"""Where the ledger keeps each case's winning revision. A nation has 20 million, so every byte counts."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from heapq import nsmallest
from typing import NamedTuple
from zlib import crc32

from msgspec import Struct, msgpack, structs

from schemas.case import NO_POSITION, Case, Day, Position, Rank, undoes
from schemas.fingerprint import Card
from stream.engine.items import Revision, partition_of
from stream.state.store import Store, Writes
from stream.state.stored_hash import StoredHash

# Redis packs a hash of up to 128 short fields tightly, so cases are spread over many small hashes.
_BUCKETS = 1 << 16
# An entry outlives the ledger by this much, and is swept once its bucket has one twice as overdue.
_GRACE_DAYS = 30
# After an import all buckets expire together, and one close must not read them all.
_SWEPT_A_CLOSE = _BUCKETS // (_GRACE_DAYS - 5)
_BUCKETS_IF_SMALL = 100_000


REMOVED = -1
"""The revision of a case whose row the source has deleted."""


class StoredRevision(Struct, frozen=True, array_like=True, gc=False):
    revision: int
    deleted: bool
    digest: int
    day: Day
    disease: int
    """This and the next two are codes, by their numbers."""
    county: int
    township: int
    position: Position = NO_POSITION
    uncounted: bool = False
    """Its classification was left out of the counts."""
    fingerprint: int = 0
    imported: bool = False
    """Only imports have reported it."""
    matches: tuple[int, ...] = ()
    """The keys of the rules' selections that it met, by their numbers."""

    def outranks(self, rank: Rank) -> bool:
        return undoes(self.position, rank.position) if self.revision == REMOVED else rank <= self.rank

    @property
    def rank(self) -> Rank:
        return Rank(self.revision, self.deleted, self.position, self.digest)


_decode, _encode = msgpack.Decoder(StoredRevision).decode, msgpack.Encoder().encode


def _bucket(case_id: str) -> str:
    return _bucket_name((crc32(case_id.encode()) >> 12) % _BUCKETS)


_bucket_name = cache("cases:{:x}".format)


class Revisions:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._oldest = StoredHash.load(store, "oldest", Day)
        self._imported = StoredHash.load(store, "imported-through", Day)
        self._numbers = StoredHash.load(store, "codes", int)
        self._codes = {number: code for code, number in self._numbers.items()}
        self.fetched: dict[str, StoredRevision | None] = {}
        """The cases asked for since the last flush."""
        self._changed: dict[str, StoredRevision] = {}

    def fetch(self, case_ids: Iterable[str]) -> None:
        fetched = self.fetched
        if wanted := [case_id for case_id in case_ids if case_id not in fetched]:
            stored = self._store.get([(_bucket(case_id), case_id) for case_id in wanted])
            fetched.update(zip(wanted, [_decode(value) if value else None for value in stored], strict=True))

    def put(
        self, case: Case, rank: Rank, uncounted: bool = False, sent: Revision | None = None, matches: Sequence[str] = ()
    ) -> None:
        number, before = self._number, self.fetched.get(case.case_id)
        imported = bool(sent and sent.historical) and (not before or before.imported or before.deleted)
        if imported and case.day > self._imported.get("day", 0):
            self._imported["day"] = case.day
        stored = StoredRevision(
            rank.revision,
            rank.deleted,
            rank.digest,
            case.day,
            number(case.disease),
            number(case.county),
            number(case.township or ""),
            rank.position,
            uncounted,
            fingerprint=sent.fingerprint if sent else 0,
            imported=imported,
            matches=tuple(map(number, matches)),
        )
        self.fetched[case.case_id] = self._changed[case.case_id] = stored

    def knows_codes_of(self, stored: StoredRevision) -> bool:
        return max(stored.disease, stored.county, stored.township) < len(self._codes)

    def case_of(self, case_id: str, stored: StoredRevision) -> Case:
        codes = self._codes
        return Case(case_id, codes[stored.disease], codes[stored.county], stored.day, codes[stored.township] or None)

    def matches_of(self, stored: StoredRevision) -> list[str]:
        return [self._codes[number] for number in stored.matches]

    def card_of(self, case_id: str, stored: StoredRevision) -> Card:
        return Entry(self.case_of(case_id, stored), stored).card

    def flush(self, writes: Writes, horizon: Day | None) -> None:
        """With the ledger's first day as `horizon`, it also removes entries from well before it."""
        oldest = self._oldest
        for case_id, stored in self._changed.items():
            bucket = _bucket(case_id)
            writes.setdefault(bucket, {})[case_id] = _encode(stored)
            if stored.day < oldest.get(bucket, stored.day + 1):
                oldest[bucket] = stored.day
        self.fetched.clear()
        self._changed.clear()
        if horizon is not None:
            self._sweep(writes, horizon - _GRACE_DAYS)
        oldest.flush(writes)
        self._numbers.flush(writes)
        self._imported.flush(writes)

    def _number(self, code: str) -> int:
        if (number := self._numbers.get(code)) is None:
            number = self._numbers[code] = len(self._codes)
            self._codes[number] = code
        return number

    def _sweep(self, writes: Writes, expiry: Day) -> None:
        overdue = [(day, bucket) for bucket, day in self._oldest.items() if day < expiry - _GRACE_DAYS]
        expired = [bucket for _, bucket in nsmallest(_SWEPT_A_CLOSE, overdue)]
        for bucket, stored in zip(expired, self._store.get_all(expired), strict=True):
            fields = writes.setdefault(bucket, {})
            days = {case_id: _decode(value).day for case_id, value in {**stored, **fields}.items() if value}
            fields.update({case_id: None for case_id, day in days.items() if day < expiry})
            if kept := [day for day in days.values() if day >= expiry]:
                self._oldest[bucket] = min(kept)
            else:
                del self._oldest[bucket]


class Entry(NamedTuple):
    """What the ledger has on a case. `case` has the codes as they were sent, and no details."""

    case: Case
    stored: StoredRevision

    @property
    def counted(self) -> bool:
        return not (self.stored.deleted or self.stored.uncounted)

    @property
    def card(self) -> Card:
        return Card(self.case, self.stored.revision, self.stored.deleted, self.stored.fingerprint)

    def is_of(self, case: Case) -> bool:
        """Whether the case has the same details, whatever its id, disease, place and day."""
        own = {name: getattr(self.case, name) for name in ("case_id", "disease", "county", "township", "day")}
        return Rank.of(structs.replace(case, **own), 0, False).digest == self.stored.digest


class WholeLedger:
    """Reads all the partitions, which workers elsewhere keep changing."""

    def __init__(self, stores: Sequence[Store]) -> None:
        self._stores, self._revisions = stores, dict[int, Revisions]()

    def entries(self, case_ids: Iterable[str]) -> dict[str, Entry]:
        """Of those that it has."""
        shares, found = defaultdict(list), dict[str, Entry]()
        for case_id in case_ids:
            shares[partition_of(case_id, len(self._stores))].append(case_id)
        for number, share in shares.items():
            values = self._stores[number].get([(_bucket(case_id), case_id) for case_id in share])
            found |= {one: self._entry(number, one, _decode(v)) for one, v in zip(share, values, strict=True) if v}
        return found

    def counted_on(self, first: Day, last: Day, only_if_small: bool = False) -> Iterator[Entry]:
        """The cases of these days. It reads nearly all of the ledger, which takes minutes for a nation."""
        for number, store in enumerate(self._stores):
            buckets = [bucket for bucket, day in StoredHash.load(store, "oldest", Day).items() if day <= last]
            if only_if_small and len(buckets) * len(self._stores) > _BUCKETS_IF_SMALL:
                return
            for at in range(0, len(buckets), _SWEPT_A_CLOSE):
                for fields in store.get_all(buckets[at : at + _SWEPT_A_CLOSE]):
                    for case_id, stored in zip(fields, map(_decode, fields.values()), strict=True):
                        if first <= stored.day <= last and (entry := self._entry(number, case_id, stored)).counted:
                            yield entry

    def imported_through(self) -> Day:
        """The latest day of any imported case."""
        return max(StoredHash.load(store, "imported-through", Day).get("day", 0) for store in self._stores)

    def _entry(self, number: int, case_id: str, stored: StoredRevision) -> Entry:
        if number not in self._revisions or not self._revisions[number].knows_codes_of(stored):
            self._revisions[number] = Revisions(self._stores[number])
        return Entry(self._revisions[number].case_of(case_id, stored), stored)
