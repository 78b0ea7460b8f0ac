"""What each release stored must open whole, and go on from where it was."""

from collections import Counter
from pathlib import Path

import msgspec
import pytest
import redis
from msgspec import structs
from sqlalchemy import select

from schemas.dead_letter import DeadLetter
from schemas.signal import Signal, names_an_institution
from stream.audit import tables
from stream.audit.database import open_database, writing
from stream.audit.line_list.record import CaseRecord
from stream.audit.response.outbreaks import confirmed_outbreaks
from stream.audit.signals.episodes import summarise
from stream.audit.tables import cases, users
from stream.config.response import NotifyConfig
from stream.console.auth.passwords import matches
from stream.engine.messages import decode_pending
from stream.engine.packets import packet_of
from stream.notifier.service import Notifier
from tests.cluster import Cluster, day, report, stored_counts
from tests.formats.sample import COUNTY_COUNTS, PASSWORD, PENDING, SCHOOL, Stored, cluster_on
from tests.responding import EVERYWHERE, Office, Webhook


@pytest.fixture(params=sorted(Path(__file__).parent.glob("v*")), ids=lambda folder: folder.name)
def stored(request):
    return Stored(request.param)


def published(stored):
    logs = (records for (topic, _), records in stored.topics().items() if topic == "signals")
    return [msgspec.json.decode(record.value, type=Signal) for records in logs for record in records]


def school_in(stored):
    return next(signal for signal in published(stored) if names_an_institution(signal.places))


def summaries(engine):
    """What the queue and the measures read, but for the column that only a later signal fills."""
    with engine.connect() as connection:
        rows = (connection.execute(select(one).order_by(*one.primary_key)) for one in (tables.episodes, tables.signals))
        return [row._asdict() | {"case_ids": None} for found in rows for row in found]


def county_counts(cluster):
    stores = [store for (stage, _), store in cluster.stores.items() if stage == "detector"]
    counts = stored_counts(cluster.plan, stores, day(-200), day(30), "county")
    return Counter({key: cases for key, cases in counts.items() if len(key) == 3})


def test_the_state_in_redis_goes_on(stored, redis_url):
    stored.into_redis(client := redis.Redis.from_url(redis_url))
    cluster = cluster_on(client, stored.plan)
    cluster.topics.update(stored.topics())
    assert decode_pending(cluster.stores["intake", 1].progress().pending) == PENDING

    cluster.tick(21, partitions=[1]).send(report("pupil-0", 21, **SCHOOL), report("gone", 20))
    events = cluster.run()
    assert county_counts(cluster) == COUNTY_COUNTS
    before = {signal.detector: signal for signal in published(stored)}
    school = [signal for signal in events if signal.detector == "institution-cluster"]
    # The school has been told. That it now has ten cases is the only news.
    assert [(one.detector, one.status) for one in events if one.notify] == [("reportable-event", "raised")]
    assert [(one.count, one.episode_id) for one in school[-1:]] == [(10, school_in(stored).episode_id)]

    (gone,) = cluster.send(report("grave", 21, "cholera", revision=1, deleted=True)).run()
    assert (gone.signal_id, gone.sequence, gone.status) == (before["single-case"].signal_id, 2, "withdrawn")


def test_every_topic_is_read_and_the_reports_alone_give_the_counts_again(stored):
    cluster, topics = Cluster(stored.plan), stored.topics()
    cluster.topics.update({key: records for key, records in topics.items() if key[0] == "case-reports"})
    cluster.tick(21, partitions=[1]).run(restarting=False)
    assert county_counts(cluster) == COUNTY_COUNTS
    for topic in ("cases", "case-changes"):
        assert all(packet_of(record).items for record in topics[topic, 0] + topics[topic, 1])
    (letter,) = topics["dead-letters", None]
    assert msgspec.json.decode(letter.value, type=DeadLetter).reason == "not_json"


def test_the_line_list_goes_on_or_is_filled_from_the_topic(stored, tmp_path):
    stored.into_sqlite(tmp_path / "audit.db")
    engine, topics = open_database(f"sqlite:///{tmp_path}/audit.db"), stored.topics()
    for partition in (0, 1):
        CaseRecord(engine, stored.plan).record(partition, topics["case-changes", partition])
    with engine.connect() as connection:
        listed = Counter(case_id.partition("-")[0] for case_id in connection.scalars(select(cases.c.case_id)))
    engine.dispose()
    assert listed == {"usual": 21, "pupil": 9, "grave": 1, "odd": 1, "next": 1}


def test_the_audit_database_has_its_record_its_accounts_and_its_unsent_notices(stored, tmp_path):
    stored.into_sqlite(tmp_path / "audit.db")
    office, signals = Office(open_database(f"sqlite:///{tmp_path}/audit.db")), published(stored)
    assert Counter(map(msgspec.json.encode, office.signals.events())) == Counter(map(msgspec.json.encode, signals))
    with office.engine.connect() as connection:
        outbreaks = confirmed_outbreaks(connection, EVERYWHERE)
        assert matches(connection.scalar(select(users.c.password_hash)), PASSWORD)
    assert [(one.disease, one.cases) for one in outbreaks] == [("rubella", 14), ("mumps", 14)]
    migrated = summaries(office.engine)
    with writing(office.engine) as connection:
        summarise(connection, {outbreaks[1].episode_id, *(signal.episode_id for signal in signals)})
    assert summaries(office.engine) == migrated
    assert office.stages()[outbreaks[1].episode_id] == "confirmed"
    # From the third sample on, the school has an episode of its own.
    assert office.stages().keys() == {outbreaks[1].episode_id, *(signal.episode_id for signal in signals)}

    office.clock.now, config = signals[-1].raised_at, stored.plan.config
    with Webhook() as hook:
        routes = [structs.replace(route, url=hook.url()) for route in config.notify.routes]
        config = structs.replace(config, notify=NotifyConfig(routes=routes))
        Notifier(config, stored.plan.geography, office.engine, office.clock).catch_up()
        assert len(hook.titles()) == sum(signal.notify for signal in signals) > 1
    office.engine.dispose()


def test_a_stored_episode_keeps_its_answer_and_its_school_and_a_further_school_stands_apart(stored, tmp_path):
    stored.into_sqlite(tmp_path / "audit.db")
    office = Office(open_database(f"sqlite:///{tmp_path}/audit.db"))
    school = school_in(stored)
    later = {"change": "escalated", "notify": True, "raised_at": office.clock.advance(days=9999)}
    grown = structs.replace(school, signal_id="grown", evidence={}, **later)
    other = structs.replace(grown, signal_id="other", places=("institution:other",), evidence={"new_place": True})
    before = office.stages()
    office.record(grown, other)
    stages = office.stages()
    assert [stage for one, stage in before.items() if one.startswith(school.episode_id)].count("confirmed") == 1
    assert {one: stages.pop(one) for one in before} == before
    assert list(stages.values()) == ["unanswered"]
    office.engine.dispose()
