"""Feeds through the real services: envelopes, reports over HTTP, and what `replay` and `resend` make of them."""

import json
from datetime import date, timedelta

import httpx

from stream.audit.database import open_database
from stream.audit.location import audit_url
from stream.console.auth.accounts import Accounts, User
from stream.engine.items import partition_of
from stream.engine.packets import EXPEDITING
from stream.engine.records import Event
from stream.kafka.publisher import publishing
from stream.runtime.ports import free_port

DAY = date(2026, 3, 2)


def report(case_id, county="450102", **fields):
    return {"case_id": case_id, "reported_at": str(DAY), "disease": "cholera", "county": county, **fields}


def test_envelopes_and_a_reporters_area(deployment):
    port = free_port()
    deployment.serve("intake", "ledger", "detector", "web", env={"EPISIGNAL_WEB_PORT": str(port)})
    deployment.close_day(DAY - timedelta(1))

    def publish(*events):
        async def send(kafka):
            async with publishing(kafka) as publisher:
                await publisher.send(events)

        deployment.with_kafka(send)
        deployment.drain()

    def counties():
        return {key[1]: cases for key, cases in deployment.counts(DAY, DAY).items()}

    key = json.dumps({"case_id": "gone"})
    rows = [report("theirs", "450103"), report("gone", "450104")]
    created = (b"\0\0\0\0\1" + json.dumps({"op": "c", "after": row}).encode() for row in rows)
    publish(*(Event(key, value) for value in created), Event(key, None))

    database = open_database(audit_url(deployment.config, deployment.folder / "data"))
    accounts = Accounts(database)
    accounts.add(User("hospital", "reporter", "450102"), by="test")
    token = {"Authorization": f"Bearer {accounts.issue('token', 'hospital', None, by='test')}"}
    database.dispose()
    body = [report("ours"), report("theirs", disease="mumps", deleted=True)]
    response = httpx.post(f"http://127.0.0.1:{port}/api/reports", json=body, headers=token, timeout=60, trust_env=False)
    assert [result["reason"] for result in response.json()["results"]] == [None, "other_area"]

    # As if it had passed the API just before the other county's report was counted.
    publish(Event("theirs", json.dumps(report("theirs", revision=1)).encode(), reporter_area="450102"))
    assert counties() == {"450102": 1, "450103": 1}
    assert [(letter["service"], letter["reason"]) for letter in deployment.read("dead-letters")] == [
        ("ledger", "other_area")
    ]

    by_dates = deployment.run("replay", "--topic", "--to", DAY - timedelta(1), "--history-start", "2026-01-01")
    assert "not counted: 1." in by_dates.stderr
    assert "other_area 1" in deployment.run("resend", status=1).stderr
    deployment.run("resend", "--reason", "other_area")
    deployment.drain()
    assert counties() == {"450102": 2}


def test_a_canal_message_with_bad_rows_is_counted_replayed_and_resent_row_by_row(deployment, tmp_path):
    deployment.serve("intake", "ledger", "detector")
    first = report("a", sex="male", age=3, facility="一院", patient_id="p1", revision=1)
    other = report("a", "450105", sex="female", age=70, facility="二院", patient_id="p2")
    deployment.publish(first)
    rows = [other, report("b", "450103"), report("c", reported_at="soon")]
    deployment.publish({"isDdl": False, "type": "INSERT", "data": rows})
    deployment.drain()
    assert {key[1] for key in deployment.counts(DAY, DAY)} == {"450102", "450103"}
    assert {letter["reason"] for letter in deployment.read("dead-letters")} == {"id_taken", "invalid_date"}

    deployment.run("replay", "--topic", "--out", replayed := tmp_path / "signals.jsonl")
    assert {json.loads(line)["subject"] for line in replayed.read_text().splitlines()} == {"a", "b"}
    deployment.run("resend", "--reason", "invalid_date", "--out", tmp_path / "refused.jsonl", status=1)
    assert json.loads((tmp_path / "refused.jsonl").read_text())["case_id"] == "c"


def test_a_grave_case_overtakes_a_flood_and_every_report_counts_once(deployment):
    with deployment.serve("worker"):
        deployment.close_day(DAY - timedelta(1))
        deployment.drain()
    deployment.publish(*(report(str(number), disease="mumps") for number in range(6000)), report("grave"))
    deployment.serve("worker")
    deployment.drain()
    assert deployment.counts(DAY, DAY, "county") == {("mumps", "450102", DAY): 6000, ("cholera", "450102", DAY): 1}
    assert [one["subject"] for one in deployment.read("signals") if one["disease"] == "cholera"] == ["grave"]

    async def to_its_ledger(kafka):
        """Order holds only within a partition."""
        partitions = await kafka.partitions("cases")
        own = partitions[partition_of("grave", len(partitions))]
        return [json.loads(record.value) async for records in kafka.read_all([own]) for record in records]

    packets = deployment.with_kafka(to_its_ledger)
    copy, in_its_turn = (one for one in packets if '"grave"' in json.dumps(one))
    ahead_of_it = [one for one in packets[: packets.index(copy)] if one["sender"] == in_its_turn["sender"]]
    assert copy["sender"] == EXPEDITING + in_its_turn["sender"]
    assert sum(len(one["items"]) for one in ahead_of_it) < 1000
