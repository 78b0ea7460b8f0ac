"""`episignal up`, as a newcomer meets it."""

import json
import signal
import socket
import urllib.error
import urllib.request
from datetime import datetime
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

import pytest
import redis
import tomli_w

from stream.cli.local.stack import running_settings
from stream.runtime.ports import free_port, port_is_free
from tests.commands import episignal
from tests.integration.running import Up, eventually
from tests.old_processor import TRIED, old_processor
from tests.responding import Webhook
from tests.stream.notifier.gateways import Tencent


def cholera(case_id, **fields):
    now = datetime.now(ZoneInfo("Asia/Shanghai")).isoformat()
    return {"case_id": case_id, "reported_at": now, "disease": "霍乱", "county": "450102", **fields}


def test_a_report_becomes_one_signal_that_is_told_and_recorded_and_survives_a_kill(tmp_path):
    (tmp_path / "schemas").mkdir()
    (tmp_path / "schemas" / "__init__.py").write_text("raise SystemExit('a user\\'s own schemas were imported')")
    first = cholera("first", patient_name="张三")
    old = old_processor(tmp_path)
    with Up(tmp_path, env=old) as up:
        assert running_settings(up.data)["kafka.partitions"] == 1
        up.publish(b"not json", first, first, cholera("bad", reported_at="2026-02-30", patient_name="张三"))
        eventually(lambda: "cholera in 450102" in up.log)
        letters = eventually(lambda: len(found := up.read("dead-letters")) == 2 and found)
        assert {letter["reason"] for letter in letters} == {"not_json", "invalid_date"}
        assert "invalid_date: reported_at is not a real date" in up.run("tail", "dead-letters", "--no-follow").stdout
        with pytest.raises(urllib.error.HTTPError, match="401"):
            urllib.request.urlopen(f"{up.web}/api/signals")
        for command in ("add", "link"):
            assert up.run("users", command, "duty").stdout.startswith(f"{up.web}/welcome")
        second = episignal("up", "--data", up.data, "--kafka-port", free_port(), "--web-port", free_port(), status=2)
        assert "Another episignal is running" in second.stderr
        eventually(lambda: "is warming up" in up.log)
        assert "张三" not in up.log + json.dumps(letters + up.read("signals"), ensure_ascii=False)
        assert TRIED not in up.log
        up.publish(cholera("second"))
        up.kill()

    with Up(tmp_path) as up:
        settings = json.loads((up.data / "running.json").read_text())
        redis.Redis.from_url(settings["redis.url"]).shutdown()
        eventually(lambda: "is started again" in up.log)
        eventually(lambda: not port_is_free(urlsplit(settings["redis.url"]).port))
        up.publish(first)
        up.run("send", "--disease", "plague", "--county", "450103", "--wait")
        events = up.read("signals")
        assert sorted((event["disease"], event["sequence"]) for event in events) == [
            ("cholera", 1),
            ("cholera", 1),
            ("plague", 1),
        ]
        assert len(up.read("dead-letters")) == 2
        assert "Cholera in 450102: case second" in up.run("tail", "--no-follow").stdout
        status = json.loads(up.run("status", "--json", status=1).stdout)
        assert status["alarms"] == ["grave_dead_letter"]
        assert (status["reports"], status["dead_letters"]) == (5, {"not_json": 1, "invalid_date": 1})
        today = events[0]["day"]
        assert "single-case" in up.run("explain", "cholera", "450102", today).stdout
        replayed = up.run("replay", "--topic").stdout.splitlines()
        assert {json.loads(line)["signal_id"] for line in replayed} == {event["signal_id"] for event in events}
        assert up.stop(signal.SIGINT) == 0
    assert port_is_free(up.kafka_port)
    assert "Traceback" not in up.log


@pytest.mark.parametrize("flag", ["--kafka-port", "--web-port"])
def test_a_port_in_use_is_named_with_its_flag(tmp_path, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ports = {"--kafka-port": free_port(), "--web-port": free_port(), flag: taken.getsockname()[1]}
        said = episignal("up", *(word for pair in ports.items() for word in pair), cwd=tmp_path, status=2).stderr
    assert f"Port {ports[flag]} on 127.0.0.1 is in use" in said
    assert flag in said


NO_JAVA = {"PATH": "", "JAVA_HOME": ""}


def test_up_without_java_says_what_to_install(tmp_path):
    ports = ("--kafka-port", free_port(), "--web-port", free_port())
    assert "needs Java 17" in episignal("up", *ports, cwd=tmp_path, env=NO_JAVA, status=2).stderr


def test_the_demo_without_java_runs_in_one_process_and_says_so(tmp_path):
    said = episignal("demo", cwd=tmp_path, env=NO_JAVA).stdout
    assert "in one process" in said
    assert said.count("caught on its day") == 4
    assert not list(tmp_path.iterdir())
    assert "For these 24 pairs and 21 days that is 3, give or take 2." in said  # 2 x 24 x 21 / 365 = 2.8
    assert "0.0" not in said


@pytest.mark.long
def test_a_spent_sms_limit_sends_the_notice_by_the_backup_and_the_alarm_to_the_operator(tmp_path):
    with Tencent() as gateway, Webhook() as hook:
        routes = [
            {"name": "duty", "url": gateway.url(), "messages_per_minute": 10},
            {"name": "spare", "url": hook.url("spare"), "backup_for": "duty"},
        ]
        settings = {"notify": {"routes": routes}, "monitor": {"url": hook.url("operator")}}
        (config := tmp_path / "episignal.toml").write_text(tomli_w.dumps(settings))
        with Up(tmp_path, "--config", config) as up:
            for number, disease in enumerate(["cholera", "plague", "sars"]):
                up.publish(cholera(f"c{number}", disease=disease))
                eventually(lambda number=number: len(gateway.received + hook.titles("spare")) > number)
            assert (len(gateway.received), hook.titles("spare")) == (2, ["URGENT: SARS in 450102"])
            eventually(lambda: "episignal alarm: quota" in hook.titles("operator"))
            assert "holds back notices for: duty" in up.run("status", status=1).stdout
