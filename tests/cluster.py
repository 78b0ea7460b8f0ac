"""The three stages on several partitions, with lists for topics, so that a test decides who runs when."""

import json
import random
from collections import Counter, defaultdict
from datetime import UTC, date, datetime, timedelta

import msgspec

from detectors.history import Series
from schemas.signal import Signal
from stream.config.checking import convert
from stream.config.model import Config
from stream.config.plan import Plan
from stream.config.topics import READS
from stream.engine.detection.history import StoredHistory
from stream.engine.intake.look_ahead import LookAhead
from stream.engine.ledger.revisions import WholeLedger
from stream.engine.records import Record
from stream.engine.stages import STAGES
from stream.engine.watermark import Watermark
from stream.state.memory import MemoryStore
from stream.state.store import Progress

DAY_ZERO = date(2025, 6, 2)  # a Monday
NOW = datetime(2040, 1, 1, tzinfo=UTC)


def day(number):
    return DAY_ZERO + timedelta(number)


def plan_of(geography=None, **settings):
    return Plan(convert(settings, Config, "test"), geography)


def report(case_id, on=0, disease="mumps", county="450102", **fields):
    return {"case_id": case_id, "reported_at": f"{day(on)}T09:00:00", "disease": disease, "county": county, **fields}


def standing(events):
    """The signals whose latest event raised them. Events may be signals or their JSON."""
    events = [event if isinstance(event, dict) else msgspec.to_builtins(event) for event in events]
    latest = {event["signal_id"]: event for event in sorted(events, key=lambda event: event["sequence"])}
    return sorted(
        (event["detector"], event["disease"], event["area"], event["day"], event["subject"] or "")
        for event in latest.values()
        if event["status"] == "raised"
    )


class Cluster:
    def __init__(self, plan, new_store=lambda stage, partition: MemoryStore(), partitions=2, inputs=2, seed=0):
        self.plan, self.partitions, self.inputs = plan, partitions, inputs
        self.topics = defaultdict(list)
        self.random = random.Random(seed)
        self.stores = {
            (stage, partition): new_store(stage, partition)
            for stage in STAGES
            for partition in range(inputs if stage == "intake" else partitions)
        }
        self.signals = []
        self._stages, self._committed = {}, Counter()
        self._seen = self._ids = 0

    def send(self, *values, partition=None, event=None, at=NOW, **more):
        for value in values:
            log = self.topics["case-reports", self.random.randrange(self.inputs) if partition is None else partition]
            raw = json.dumps(value).encode() if isinstance(value, dict) else value
            log.append(Record(len(log), int(at.timestamp() * 1000), raw, event, **more))
        return self

    def publish(self, events):
        """As our own producers send them, each later than all before."""
        for key, value, kind, _, area, sender in events:
            at = NOW + timedelta(seconds=1 + sum(len(self.topics["case-reports", n]) for n in range(self.inputs)))
            key = None if value else key.encode()
            self.send(value, partition=0, event=kind, at=at, reporter_area=area, key=key, sender=sender)
        return self

    def cases(self, count, on=0, **fields):
        """Send this many new cases, and return their ids."""
        ids = [f"case-{self._ids + number}" for number in range(count)]
        self._ids += count
        self.send(*(report(case_id, on, **fields) for case_id in ids))
        return ids

    def tick(self, number, partitions=None):
        for partition in range(self.inputs) if partitions is None else partitions:
            self.send({"day": str(day(number)), "partitions": self.inputs}, partition=partition, event=b"tick")
        return self

    def step(self, stage, partition, most=None):
        store = self.stores[stage, partition]
        if (stage, partition) not in self._stages:
            self._stages[stage, partition] = STAGES[stage](self.plan, store, partition, self.partitions)
        offset = store.progress().offset
        records, writes = self.topics[READS[stage], partition][offset:][:most], {}
        messages = self._stages[stage, partition].process(records, NOW)
        self._stages[stage, partition].flush(writes)
        store.commit(offset, Progress(offset + len(records)), writes)
        if not all(message.idempotent for message in messages):
            self._committed[stage, partition] = offset + len(records)
        self._deliver(partition, messages)

    def look_ahead(self, partition):
        """Send copies of the grave cases that wait for intake, as a worker does in a flood."""
        store = self.stores["intake", partition]
        waiting = self.topics["case-reports", partition][store.progress().offset :]
        self._deliver(partition, LookAhead(self.plan, store, partition, self.partitions).copies(waiting))

    def _deliver(self, partition, messages):
        for topic, to, _, value, *_ in messages:
            self.topics[topic, to].append(
                Record(len(self.topics[topic, to]), 0, value, source=f"{partition}:0".encode())
            )
            if topic == "signals":
                self.signals.append(msgspec.json.decode(value, type=Signal))

    def lose_state(self, stage, partition):
        """Rebuild it up to its last transaction, so that what it sent since then is sent again."""
        store = self.stores[stage, partition] = MemoryStore()
        rebuilt = self._stages[stage, partition] = STAGES[stage](self.plan, store, partition, self.partitions)
        committed, writes = self._committed[stage, partition], {}
        rebuilt.process(self.topics[READS[stage], partition][:committed], NOW, rebuilding=True)
        rebuilt.flush(writes)
        store.commit(0, Progress(committed), writes)

    def waiting(self):
        return [
            (stage, partition)
            for (stage, partition), store in self.stores.items()
            if store.progress().offset < len(self.topics[READS[stage], partition])
        ]

    def run(self, restarting=True):
        """Work everything off, and return the new signal events. Each batch starts from the stored state."""
        while waiting := self.waiting():
            self.step(*waiting[0])
            if restarting:
                self.restart()
        new, self._seen = self.signals[self._seen :], len(self.signals)
        return new

    def run_in_any_order(self, losses=0):
        """With random batches, restarts, overtaking, lagging partitions, and up to so many losses of state."""
        pace = {key: self.random.choice((0.02, 1, 1)) for key in self.stores}
        while waiting := self.waiting():
            (key,) = self.random.choices(waiting, [pace[key] for key in waiting])
            if key[0] == "intake" and self.random.random() < 0.3:
                self.look_ahead(key[1])
            self.step(*key, most=self.random.choice((1, 2, 5, 50)))
            if self.random.random() < 0.1:
                del self._stages[key]
            if losses and key[0] != "detector" and self.random.random() < 0.3:
                losses -= 1
                self.lose_state(*key)

    def restart(self, plan=None):
        self.plan, self._stages = plan or self.plan, {}

    def detector_stores(self):
        return [self.stores["detector", number] for number in range(self.partitions)]

    def ledger(self):
        return WholeLedger([self.stores["ledger", number] for number in range(self.partitions)])

    def detector_stages(self):
        return [
            STAGES["detector"](self.plan, self.stores["detector", n], n, self.partitions)
            for n in range(self.partitions)
        ]

    def list_cases(self, record):
        """Give a `CaseRecord` all of `case-changes`, from its start, as `audit` does after a restart."""
        record.recode()
        for partition in range(self.partitions):
            record.record(partition, self.topics["case-changes", partition])

    def dead_letters(self):
        return [json.loads(record.value) for record in self.topics["dead-letters", None]]

    def stored(self, name, stage="detector"):
        """One hash, put together from every partition."""
        hashes = (store.get_all([name])[0] for (kind, _), store in self.stores.items() if kind == stage)
        return {field: value for fields in hashes for field, value in fields.items()}

    def counts(self, first=-500, last=60):
        stores = (store for (stage, _), store in self.stores.items() if stage == "detector")
        return stored_counts(self.plan, stores, day(first), day(last))


def stored_counts(plan, stores, first, last, level=None):
    """From the detectors' stores: cases by (disease, area, date), and by (disease, area, date, township)."""
    counts = Counter()
    days = range(first.toordinal(), last.toordinal() + 1)
    for store in stores:
        history = StoredHistory(plan, store, Watermark(store))
        for listing in [
            one for one in history.index.values() if level in (None, one.level) and not plan.is_totalled(one.series)
        ]:
            row = history.row(Series(listing.disease, listing.area, listing.level))
            for number, cases in zip(days, history.counts.window(row, days, 1).tolist(), strict=True):
                if cases:
                    key = (listing.disease, listing.area, date.fromordinal(number))
                    counts[key] = cases
                    counts.update({(*key, name): n for name, n in history.townships(row, number, number).items()})
    return counts
