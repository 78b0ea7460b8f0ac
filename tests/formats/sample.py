"""Stores a small installation, caught in the middle of its work: `python -m tests.formats.sample FOLDER`.

The folder holds its config. Make a new one when a format's version rises, and never change a released one.
"""

import base64
import gzip
import json
import secrets
import sqlite3
import sys
import tempfile
from collections import Counter
from pathlib import Path

import redis

from schemas.signal import names_an_institution
from stream.audit.database import open_database
from stream.audit.line_list.record import CaseRecord
from stream.cli.local.redis import start_redis
from stream.cli.setup import make_plan
from stream.config.loading import load_config
from stream.console.auth.accounts import Accounts, User
from stream.engine.messages import Message, encode_pending
from stream.engine.records import Record
from stream.notifier.service import Notifier
from stream.runtime.ports import free_port
from stream.state.redis import RedisStore
from stream.state.store import Progress
from tests.cluster import Cluster, day, report
from tests.responding import CONFIRMED, SUSPECTED, Office, missed

PASSWORD = "only for this sample"
SCHOOL = {"township": "450102002", "institution": "第一小学", "class": "3-2", "age": 9}
PENDING = [Message("dead-letters", None, None, b"{}", ("not_json",))]

COUNTY_COUNTS = Counter(
    {("mumps", "450102", day(number)): 1 for number in range(21)}
    | {("mumps", "450102", day(-100)): 3, ("mumps", "450102", day(21)): 8, ("mumps", "450102", day(22)): 2}
    | {("mumps", "450103", day(21)): 1, ("cholera", "450102", day(21)): 1, ("new_pox", "999999", day(21)): 1}
)
"""Once all of `play` is worked off."""


def play(cluster):
    cluster.tick(-1)
    period = {"first_day": str(day(-100)), "last_day": str(day(-70))}
    counts = {"disease": "mumps", "county": "450102", **period, "cells": [[str(day(-100)), None, 3]]}
    cluster.send(counts, event=b"counts")
    cluster.send({"first_day": str(day(-100)), "counties": ["450102"], "diseases": ["mumps"]}, event=b"coverage")
    for number in range(21):
        cluster.send(report(f"usual-{number}", number, township="450102001")).tick(number)
    cluster.send(*(report(f"pupil-{number}", 21, **SCHOOL) for number in range(9)), b"not JSON")
    cluster.send(report("grave", 21, "cholera"), report("odd", 21, "new_pox", "999999"))
    cluster.send(report("gone", 20), report("gone", 20, revision=1, deleted=True))
    cluster.run()
    # One partition is past the close, so its correction waits at the barrier.
    cluster.tick(21, partitions=[0])
    cluster.send(report("pupil-8", 21, county="450103", township="450103001", revision=1), partition=0)
    cluster.run()
    # One report is left on each internal topic.
    cluster.send(report("next-0", 22, **SCHOOL), partition=0).step("intake", 0)
    for partition in range(cluster.partitions):
        cluster.step("ledger", partition)
    cluster.send(report("next-1", 22, **SCHOOL), partition=0).step("intake", 0)


def plan_in(folder):
    return make_plan(load_config(folder / "episignal.toml", environment={}))


def cluster_on(client, plan):
    return Cluster(plan, lambda stage, partition: RedisStore(client, plan.config.prefix, stage, partition))


def _text(value):
    return None if value is None else base64.b64encode(value).decode()


def _bytes(text):
    return None if text is None else base64.b64decode(text)


def _audit(plan, cluster, file):
    office, signals = Office(open_database(f"sqlite:///{file}")), cluster.signals
    cluster.list_cases(CaseRecord(office.engine, plan))
    office.clock.now = signals[-1].raised_at
    office.record(*signals)
    Notifier(plan.config, plan.geography, office.engine, office.clock).record(signals)
    parent = next(signal.episode_id for signal in signals if names_an_institution(signal.places))
    (episode,) = (one for one in office.stages() if one.startswith(f"{parent}-"))
    office.answer(episode, SUSPECTED)
    office.answer(episode, CONFIRMED)
    office.enter(missed())
    Accounts(office.engine).add(User("duty", "responder", "450102"), "sample", PASSWORD)
    office.engine.dispose()
    return list(sqlite3.connect(file).iterdump())


def store(folder, client, scratch):
    plan = plan_in(folder)
    play(cluster := cluster_on(client, plan))
    intake = cluster.stores["intake", 1]
    offset = intake.progress().offset
    intake.commit(offset, Progress(offset, encode_pending(PENDING)), {})
    stored = {
        "topics": [
            [topic, partition, [[one.timestamp, _text(one.value), _text(one.event)] for one in records]]
            for (topic, partition), records in cluster.topics.items()
        ],
        "redis": {
            key.decode(): {field.decode(): _text(value) for field, value in client.hgetall(key).items()}
            for key in sorted(client.keys())
        },
        "audit": _audit(plan, cluster, scratch / "audit.db"),
    }
    (folder / "stored.json.gz").write_bytes(gzip.compress(json.dumps(stored, indent=0).encode(), mtime=0))


class Stored:
    def __init__(self, folder):
        self.plan = plan_in(folder)
        self._stored = json.loads(gzip.decompress((folder / "stored.json.gz").read_bytes()))

    def topics(self):
        return {
            # The sample leaves out the header that a stage puts on its output.
            (topic, partition): [
                Record(n, at, *map(_bytes, parts), source=b"0:0") for n, (at, *parts) in enumerate(records)
            ]
            for topic, partition, records in self._stored["topics"]
        }

    def into_redis(self, client):
        for key, fields in self._stored["redis"].items():
            client.hset(key, mapping={field: _bytes(value) for field, value in fields.items()})

    def into_sqlite(self, file):
        connection = sqlite3.connect(file)
        connection.executescript("\n".join(self._stored["audit"]))
        connection.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        port, password = free_port(), secrets.token_hex(8)
        server = start_redis(Path(temporary), port, password)
        try:
            store(Path(sys.argv[1]), redis.Redis("127.0.0.1", port, password=password), Path(temporary))
        finally:
            server.stop()
