"""A large snapshot kept in Redis, so that a console that has just started has something to show while it reads."""

import io
import zlib
from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np
from msgspec import msgpack

from schemas.case import Day
from stream.config.plan import Plan
from stream.counts.snapshot import DiseaseCounts, Snapshot
from stream.counts.stored import last_closed, stores_in_use
from stream.engine.watermark import Watermark
from stream.state.store import Progress, Store

_FORMAT = 2

LateCounty = tuple[str, int, int]
"""The overview shows these with the counts, and they too take seconds to find."""


def save_snapshot(store: Store, snapshot: Snapshot, late: Sequence[LateCounty]) -> None:
    tables = {}
    for disease, own in snapshot.diseases.items():
        np.savez(file := io.BytesIO(), **vars(own))
        tables[disease] = zlib.compress(file.getbuffer(), 1)
    contents = msgpack.encode((snapshot.read_at, snapshot.counties, tables, late))
    store.commit(0, Progress(), {"snapshot": {"of": _key(snapshot.plan, snapshot.closed), "contents": contents}})


def saved_snapshot(store: Store, plan: Plan, stores: Iterable[Store]) -> tuple[Snapshot, list[LateCounty]] | None:
    """None unless it is of the same closed day and the same areas."""
    in_use = stores_in_use(stores)
    key, contents = store.get([("snapshot", "of"), ("snapshot", "contents")])
    if not contents or key != _key(plan, last_closed(map(Watermark, in_use))):
        return None
    kinds = tuple[datetime, list[str], dict[str, bytes], list[LateCounty]]
    read_at, counties, tables, late = msgpack.decode(contents, type=kinds)
    diseases = {name: DiseaseCounts(**np.load(io.BytesIO(zlib.decompress(own)))) for name, own in tables.items()}
    return Snapshot(plan, in_use, read_at, (counties, diseases)), late


def _key(plan: Plan, closed: Day) -> bytes:
    return msgpack.encode((_FORMAT, closed, plan.config.history_days, plan.layout))
