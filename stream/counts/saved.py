"""A large snapshot kept in Redis, so that a console that has just started has something to show while it reads."""

import io
import zlib
from collections.abc import Iterable
from datetime import datetime

import numpy as np
from msgspec import msgpack

from schemas.case import Day
from stream.config.plan import Plan
from stream.counts.snapshot import DiseaseCounts, Snapshot
from stream.counts.stored import stores_in_use
from stream.engine.watermark import Watermark
from stream.state.store import Progress, Store

_FORMAT = 1


def save_snapshot(store: Store, snapshot: Snapshot) -> None:
    tables = {}
    for disease, own in snapshot.diseases.items():
        np.savez(file := io.BytesIO(), **vars(own))
        tables[disease] = zlib.compress(file.getbuffer(), 1)
    contents = msgpack.encode((snapshot.read_at, snapshot.counties, tables))
    store.commit(0, Progress(), {"snapshot": {"of": _key(snapshot.plan, snapshot.closed), "contents": contents}})


def saved_snapshot(store: Store, plan: Plan, stores: Iterable[Store]) -> Snapshot | None:
    """None unless it is of the same closed day and the same areas."""
    in_use = stores_in_use(stores)
    key, contents = store.get([("snapshot", "of"), ("snapshot", "contents")])
    if not contents or key != _key(plan, min((Watermark(one).day or 0 for one in in_use), default=0)):
        return None
    read_at, counties, tables = msgpack.decode(contents, type=tuple[datetime, list[str], dict[str, bytes]])
    diseases = {name: DiseaseCounts(**np.load(io.BytesIO(zlib.decompress(own)))) for name, own in tables.items()}
    return Snapshot(plan, in_use, read_at, (counties, diseases))


def _key(plan: Plan, closed: Day) -> bytes:
    return msgpack.encode((_FORMAT, closed, plan.config.history_days, plan.layout))
