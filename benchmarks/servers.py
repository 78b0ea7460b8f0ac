"""Real Kafka and Redis for the live benchmarks, with a country's history in Redis."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import psutil
import redis
from msgspec import structs

from benchmarks.country import Country
from stream.cli.interpreter import tune_interpreter
from stream.cli.local.stack import local_stack
from stream.config.model import Config, KafkaConfig, RedisConfig
from stream.runtime.ports import LOOPBACK, free_port
from stream.state.redis import RedisStore


class Servers:
    def __init__(self, folder: Path, share: float, kafka_port: int, redis_url: str, partitions: int) -> None:
        self.folder, self.share, self.country = folder, share, Country(folder, share)
        kafka = KafkaConfig(servers=f"{LOOPBACK}:{kafka_port}", partitions=partitions)
        self.config = Config(kafka=kafka, redis=RedisConfig(url=redis_url))
        self.redis = redis.Redis.from_url(redis_url)

    def under(self, prefix: str) -> Config:
        return structs.replace(self.config, prefix=prefix)

    def fill(self) -> int:
        """The history, from two processes that give their memory back. How many cases the ledger then holds."""
        self.redis.config_set("appendonly", "no")
        with ProcessPoolExecutor(2, get_context("spawn"), tune_interpreter) as pool:
            jobs = [pool.submit(_fill, part, self.folder, self.share, self.config) for part in ("detectors", "ledgers")]
            return sum(job.result() or 0 for job in jobs)

    @contextlib.contextmanager
    def workers(self, count: int) -> Iterator[list[subprocess.Popen[str]]]:
        settings = {
            "KAFKA_SERVERS": self.config.kafka.servers,
            "REDIS_URL": self.config.redis.url,
            "GEOGRAPHY": str(self.country.geography_file),
            "CLOCK": "data",
        }
        command = [str(Path(sys.executable).with_name("episignal")), "serve", "worker"]
        with running(*[command] * count, **{f"EPISIGNAL_{key}": value for key, value in settings.items()}) as started:
            yield started


def _fill(part: str, folder: Path, share: float, config: Config) -> int | None:
    (folder / part).mkdir()
    country, client = Country(folder / part, share), redis.Redis.from_url(config.redis.url)
    fill = country.fill_detectors if part == "detectors" else country.fill_ledgers
    return fill(country.plan(config.preset), partial(RedisStore, client, ""), config.kafka.partitions)


@contextlib.contextmanager
def running(*commands: list[str], **environment: str) -> Iterator[list[subprocess.Popen[str]]]:
    """Processes that print a line when they are ready."""
    started = [subprocess.Popen(c, stdout=subprocess.PIPE, text=True, env=os.environ | environment) for c in commands]
    try:
        for process in started:
            if not (process.stdout and any(line.startswith("ready") for line in process.stdout)):
                raise RuntimeError(f"{process.args!r} did not start")
        yield started
    finally:
        for process in started:
            process.terminate()
        for process in started:
            process.wait()


@contextlib.contextmanager
def local_servers(share: float, partitions: int = 4) -> Iterator[Servers]:
    port = free_port()
    with tempfile.TemporaryDirectory() as folder, local_stack(Path(folder), port, print) as (_, redis_url):
        yield Servers(Path(folder), share, port, redis_url, partitions)


def peak_memory(process: subprocess.Popen[str] | psutil.Process) -> float:
    """In GB, on Linux."""
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e9
