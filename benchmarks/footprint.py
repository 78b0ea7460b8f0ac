"""What a small server needs: the memory of `episignal up`, and the time that a command takes to start."""

import asyncio
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from urllib.request import Request, urlopen

import psutil
from redis import Redis

from benchmarks.country import CLOSED, COUNTIES, Country, report_of
from benchmarks.harness import Row, duration, timed
from benchmarks.probe import probing
from benchmarks.servers import peak_memory, running
from stream.cli.local.stack import running_settings
from stream.config.model import Config, KafkaConfig
from stream.config.topics import STAGE_NAMES
from stream.kafka.publisher import drain
from stream.runtime.ports import LOOPBACK, free_port
from stream.state.redis import RedisStore

_EPISIGNAL = str(Path(sys.executable).with_name("episignal"))
_SITES = (("one county", 1 / COUNTIES, 1.0), ("a province, as a tenth of the nation", 0.1, None))
_DAYS, _START_SECONDS = 3, 0.5
_PAGES = ("/sign-in", "/api/episodes", "/api/overview", "/api/explore", "/api/bulletin")


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _starts(Path(folder))
    for site, share, most in _SITES:
        with tempfile.TemporaryDirectory() as folder:
            parts = _memory_of_up(Country(Path(folder), share), Path(folder) / "data")
        total = sum(parts.values())
        each = ", ".join(f"{name} {size:.2f}" for name, size in parts.items())
        target = (f"under {most:g} GB", total < most) if most else ()
        yield Row(
            f"peak memory of `up`, {site}, with five years of history", f"{each} GB", "", f"{total:.2f} GB", *target
        )


def _starts(folder: Path) -> Iterator[Row]:
    def seconds(*command: str) -> float:
        return timed(partial(subprocess.run, command, capture_output=True, check=True, cwd=folder), repeats=5)[0]

    country = Country(folder, 1 / COUNTIES)
    (folder / "cases.jsonl").write_bytes(b"\n".join(map(report_of, country.cases(CLOSED))))
    baseline = (
        f"importing Typer, NumPy and Polars: {duration(seconds(sys.executable, '-c', 'import typer, numpy, polars'))}"
    )
    for command in ("--version", "--help", "replay --help", "convert cases.jsonl", "replay cases.jsonl"):
        ours = seconds(_EPISIGNAL, *command.split())
        target = f"within {duration(_START_SECONDS)}", ours <= _START_SECONDS
        yield Row(f"`episignal {command}`, from start to end", duration(ours), baseline, "", *target)


def _memory_of_up(country: Country, data: Path) -> dict[str, float]:
    """In GB, after some days of reports and a visit to the pages. What processes share is counted in each."""
    kafka_port, web_port = free_port(), free_port()
    command = [_EPISIGNAL, "up", "--data", str(data), "--geography", str(country.geography_file), "--clock", "data"]
    command += ["--kafka-port", str(kafka_port), "--web-port", str(web_port)]
    with running(command):
        settings, plan = running_settings(data), country.plan("recommended")
        stores = partial(RedisStore, Redis.from_url(settings["redis.url"]), "")
        country.fill_detectors(plan, stores, settings["kafka.partitions"])
        country.fill_ledgers(plan, stores, settings["kafka.partitions"])
    with running(command) as (up,):
        asyncio.run(_play(country, Config(kafka=KafkaConfig(servers=f"{LOOPBACK}:{kafka_port}"))))
        subprocess.run([_EPISIGNAL, "users", "add", "officer", "--data", data], capture_output=True, check=True)
        token = subprocess.check_output([_EPISIGNAL, "tokens", "add", "officer", "--data", data], text=True).strip()
        for page in _PAGES:
            urlopen(
                Request(f"http://{LOOPBACK}:{web_port}{page}", headers={"Authorization": f"Bearer {token}"})
            ).close()
        parts = {"episignal": peak_memory(up), "Kafka": 0.0, "Redis": 0.0}
        for child in psutil.Process(up.pid).children():
            parts[{"java": "Kafka", "redis-server": "Redis"}.get(child.name(), "episignal")] += peak_memory(child)
    return parts


async def _play(country: Country, config: Config) -> None:
    async with probing(config) as probe:
        for day in range(CLOSED, CLOSED + _DAYS + 1):
            await probe.send(country.cases(day) if day > CLOSED else ())
            await probe.close_day(day)
            await drain(probe.kafka, STAGE_NAMES)
