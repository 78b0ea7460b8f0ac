"""The live service on real Kafka and Redis, with `recommended` and five years of history."""

import asyncio
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
from msgspec import structs

from benchmarks.country import CLOSED
from benchmarks.harness import Row, duration, require_agreement
from benchmarks.probe import Probe, cholera, end_markers, probing, relayed
from benchmarks.servers import Servers, local_servers, peak_memory
from detectors.history import Series
from schemas.case import Case
from stream.config.topics import STAGE_NAMES
from stream.kafka.publisher import drain
from stream.runtime.live_state import LiveState

_PEERS = Path(__file__).with_name("peers")
_RATE, _STEADY_SECONDS, _ONE_IN = 500, 40, 40
_PEAK, _MOST_GB = 50_000, 2.5
_SITES = ((0.1, 1, "a tenth of the nation on 1 partition"), (1.0, 4, "the nation on 4 partitions"))


def rows() -> Iterator[Row]:
    for share, partitions, size in _SITES:
        with local_servers(share, partitions) as servers:
            cases = servers.fill()
            used = servers.redis.info("memory")["used_memory"] / 1e9
            work = f"Redis memory, {size}: five years of counts, {cases:,} cases in the ledger"
            yield Row(work, f"{used:.2f} GB", "", "", *(("within 2 GB", used <= 2) if share == 1 else ()))
            servers.redis.config_set("appendonly", "yes")
            while servers.redis.info("persistence")["aof_rewrite_in_progress"]:
                time.sleep(1)
            yield from asyncio.run(Run(servers, size).rows())


class Run:
    def __init__(self, servers: Servers, size: str) -> None:
        self._servers, self._size, self._country = servers, size, servers.country
        self._day = CLOSED + 1

    async def rows(self) -> list[Row]:
        idle, rows = await self._idle_agent_rate(), []
        async with probing(self._servers.config) as probe:
            await probe.close_day(CLOSED)
            for count in (1, 2)[: probe.width]:
                with self._servers.workers(count) as workers:
                    rows += await self._throughput(probe, idle, workers)
                    if count == 1:
                        rows += [await self._latency(probe), await self._peak(probe)]
        return rows

    async def _throughput(self, probe: Probe, idle: float, workers: list[subprocess.Popen[str]]) -> list[Row]:
        """A day's reports arrive at once. The first day, which reads the history from Redis, is shown apart."""
        (_, cold, _), *days = [await self._play_day(probe) for _ in range(4)]
        rate, close = median(size / seconds for size, seconds, _ in days), median(close for _, _, close in days)
        who = f"{self._size}, {len(workers)} worker{'s' * (len(workers) > 1)}"
        target = ("at least 0.8x", rate / idle >= 0.8) if self._servers.share == 1 else ()
        memory = [peak_memory(worker) for worker in workers]
        is_lone = self._servers.share == len(workers) == 1
        return [
            Row(
                f"reports to `signals`, {who}",
                f"{rate:,.0f}/s",
                f"idle Faust agent: {idle:,.0f}/s",
                f"{rate / idle:.2f}x",
                *target,
            ),
            Row("its day's close, and its first day after a start", f"{duration(close)}; {duration(cold)}"),
            Row(
                "its peak memory",
                " + ".join(f"{one:.2f}" for one in memory) + " GB",
                "",
                "",
                *((f"within {_MOST_GB} GB", memory[0] <= _MOST_GB) if is_lone else ()),
            ),
        ]

    async def _play_day(self, probe: Probe) -> tuple[int, float, float]:
        cases, markers = self._country.cases(self._day), end_markers(self._country.counties, self._day, probe.width)
        start = await probe.release([*cases, *markers])
        seconds = max(await probe.arrivals(markers)) - start
        close = await self._close(probe)
        state = await LiveState.read(probe.kafka, self._servers.redis, self._country.plan("recommended"))
        for county in self._country.counties[:: len(self._country.counties) // 10]:
            series = Series("influenza", county)
            history = state.history_of(series)
            sent = sum((case.disease, case.county) == series[:2] for case in cases)
            row = history.row(series)
            require_agreement(history.counts.window(row, self._day - 1, 1) == sent, f"the count of {county}")
        return len(cases), seconds, close

    async def _close(self, probe: Probe) -> float:
        start = time.perf_counter()
        await probe.close_day(self._day)
        await drain(probe.kafka, STAGE_NAMES)
        self._day += 1
        return time.perf_counter() - start

    async def _idle_agent_rate(self) -> float:
        cases = [case for day in range(round(2 / self._servers.share)) for case in self._country.cases(CLOSED - day)]
        async with probing(self._servers.under("idle.")) as probe:
            await probe.send(cases)
        arguments = (self._servers.config.kafka.servers, "idle.case-reports", str(len(cases)))
        said = subprocess.run([sys.executable, _PEERS / "idle_agent.py", *arguments], capture_output=True, timeout=600)
        return len(cases) / float(said.stdout)

    def _steady(self, cases: list[Case]) -> list[Case]:
        cases = cases[: _RATE * _STEADY_SECONDS]
        return [cholera(case.county, case.day) if n % (_ONE_IN + 1) == 0 else case for n, case in enumerate(cases)]

    async def _latency(self, probe: Probe) -> Row:
        # A small country has too few reports in a day, so those of other years are moved to this one.
        days = (self._day + 365 * year for year in range(round(1 / self._servers.share)))
        moved = (case for day in days for case in self._country.cases(day))
        cases = [structs.replace(case, day=self._day, onset=None) for case in moved]
        ours = np.percentile(await probe.stream(self._steady(cases), _RATE), (50, 99)) * 1000
        await probe.send(cases[_RATE * _STEADY_SECONDS :])
        await self._close(probe)
        bare = np.percentile(await relayed(self._servers.config, "relay.", self._steady(cases), _RATE), (50, 99)) * 1000
        return Row(
            f"report to signal at {_RATE} reports/s, {self._size}, 1 worker",
            f"median {ours[0]:.0f} ms, p99 {ours[1]:.0f} ms",
            f"bare aiokafka relay: {bare[0]:.0f} ms, {bare[1]:.0f} ms",
            f"p99 {ours[1]:.0f} ms",
            "within 250 ms",
            ours[1] <= 250,
        )

    async def _peak(self, probe: Probe) -> Row:
        county, *others = self._country.counties
        townships = self._country.geography.counties[county]
        flood = [
            Case(f"peak-{n}", "influenza", county, self._day, townships[n % len(townships)].code) for n in range(_PEAK)
        ]
        await probe.release(flood)
        delays = await probe.stream([cholera(other, self._day) for other in others[:200]], rate=20)
        await probe.send(self._country.cases(self._day))
        await self._close(probe)
        work = f"longest delay of a single case elsewhere, behind {_PEAK:,} reports at once from one county"
        return Row(work, duration(max(delays)), "", duration(max(delays)), "within 2 s", max(delays) <= 2)
