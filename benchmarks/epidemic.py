"""One county's week of influenza in 300 schools, a tenth of it corrected: a report, a close, the pages and the notices.

The stages, the record and the notifier run in this process, on small batches as under a steady feed.
"""

import contextlib
import io
import random
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import msgspec
import orjson

from benchmarks.console import no_status, serving, time_page
from benchmarks.country import CLOSED, Country, report_of
from benchmarks.flood import flood
from benchmarks.harness import Row, duration, require_agreement
from detectors.history import WEEK, Series
from schemas.signal import Signal, names_an_institution
from stream.audit.database import open_database
from stream.audit.line_list.record import CaseRecord
from stream.audit.signals.record import SignalRecord
from stream.config.model import Config
from stream.config.plan import Plan
from stream.config.response import NotifyConfig, RouteConfig
from stream.console.app import create_app
from stream.console.auth.accounts import Accounts, User
from stream.counts.stored import StoredCounts
from stream.engine.records import Record
from stream.engine.stages import STAGES
from stream.notifier.service import Notifier
from stream.runtime.ports import LOOPBACK
from stream.state.memory import MemoryStore
from stream.state.store import Progress, Writes

_SIZES = (50_000, 500_000)
_SCHOOLS, _CORRECTED, _BATCH = 300, 0.1, 100
_MOST_GROWTH, _PAGE_SECONDS = 1.25, 0.3


def rows() -> Iterator[Row]:
    for size in _SIZES:
        yield from measure(size)


def measure(size: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, _webhook() as (url, messages):
        site = Site(Path(folder), url)
        days = [site.play(day, size // WEEK) for day in range(CLOSED + 1, CLOSED + WEEK + 1)]
        history = StoredCounts(site.plan, [site.stores["detector"]]).history_of(Series("influenza", site.county))
        rows = history.rows([Series("influenza", site.county)])
        require_agreement(history.counts.window(rows[0], CLOSED + WEEK, WEEK) == size // WEEK * WEEK, "the count")
        yield Row(f"An epidemic of {size:,} cases in a week", f"{len(site.signals):,} signal events")
        # The first day has no corrections, and opens every episode.
        for part in ("the stages", "the record", "the notifier"):
            second, last = (day[part] / (size // WEEK) for day in (days[1], days[-1]))
            figures = f"{last * 1e6:.0f} µs", f"on the second: {second * 1e6:.0f} µs", f"{last / second:.2f}x"
            is_flat = last <= _MOST_GROWTH * second
            yield Row(f"processor time for a report on the last day, in {part}", *figures, "no growth", is_flat)
        yield Row("the last close", duration(days[-1]["the close"]), f"the second: {duration(days[1]['the close'])}")
        largest = max(len(msgspec.json.encode(signal)) for signal in site.signals)
        sizes = f"{len(messages):,} of at most {max(messages) / 1000:.1f} kB"
        yield Row("messages to the county", sizes, f"the largest signal event: {largest / 1000:.0f} kB")
        yield from site.pages()
        site.engine.dispose()


class Site:
    def __init__(self, folder: Path, webhook: str) -> None:
        country = Country(folder, 0.02)
        self.county, self.geography = min(country.geography.counties), country.geography
        self.config = Config(notify=NotifyConfig(routes=[RouteConfig(name="duty", url=webhook)]))
        self.plan, self.stores = Plan(self.config, self.geography), {name: MemoryStore() for name in STAGES}
        country.fill_detectors(self.plan, lambda *_: self.stores["detector"], partitions=1)
        self._stages = {name: stage(self.plan, self.stores[name], 0, 1) for name, stage in STAGES.items()}
        self._offsets, self._now = Counter[str](), _start_of(CLOSED + 1)
        self.engine = open_database(f"sqlite:///{folder}/audit.db")
        self._line_list = CaseRecord(self.engine, self.plan)
        self._notifier = Notifier(self.config, self.geography, self.engine, lambda: self._now)
        self.signals: list[Signal] = []
        self._sent: list[bytes] = []
        self._close(CLOSED)

    def play(self, day: int, size: int) -> Counter[str]:
        """The processor time that each part took."""
        draw, new = random.Random(day), list(map(report_of, flood(self.geography, size, _SCHOOLS, 1, day)))
        earlier = draw.sample(self._sent, min(round(size * _CORRECTED), len(self._sent)))
        reports = new + [
            orjson.dumps(orjson.loads(one) | {"revision": day, "age": draw.randint(6, 12)}) for one in earlier
        ]
        draw.shuffle(reports)
        self._sent += new
        seconds = Counter[str]()
        for start in range(0, len(reports), _BATCH):
            self._now = _start_of(day) + timedelta(hours=12 * start / len(reports))
            seconds.update(self._take(reports[start : start + _BATCH]))
        seconds["the close"] = sum(self._close(day).values())  # type: ignore[assignment]
        return seconds

    def pages(self) -> Iterator[Row]:
        accounts = Accounts(self.engine, lambda: self._now)
        accounts.add(User("county", "responder", self.county), "benchmark")
        own = [one for one in self.signals if (one.disease, one.area) == ("influenza", self.county)]
        school = max((one for one in own if names_an_institution(one.places)), key=lambda one: one.count)
        pages = {
            "the queue": "/",
            "the largest school's episode": f"/episodes/{school.episode_id}",
            "Cases": "/cases?disease=influenza",
            "Schools": f"/institutions?area={self.county}",
            "the overview": "/overview",
            "Explore": "/explore?disease=influenza",
            "Explore, when asked to explain a day": f"/explore?disease=influenza&day={date.fromordinal(CLOSED + WEEK)}",
            "the bulletin": "/bulletin",
        }
        stores = [self.stores["detector"]]
        app = create_app(
            self.config, self.geography, self.engine, no_status, clock=lambda: self._now, detector_stores=lambda: stores
        )
        with serving(app) as address:
            for title, path in pages.items():
                session = accounts.issue("session", "county", None, "benchmark")
                first, again = (time_page(address + path, session, b"</html>", repeats)[0] for repeats in (1, 3))
                target = f"within {duration(_PAGE_SECONDS)}", again <= _PAGE_SECONDS
                yield Row(title, duration(again), f"at the first visit: {duration(first)}", "", *target)

    def _close(self, day: int) -> dict[str, float]:
        self._now = _start_of(day + 1)
        return self._take([orjson.dumps({"day": date.fromordinal(day), "partitions": 1})], b"tick")

    def _take(self, values: Sequence[bytes], event: bytes | None = None) -> dict[str, float]:
        times = [time.process_time()]
        for name, stage in self._stages.items():
            first, timestamp = self._offsets[name], int(self._now.timestamp() * 1000)
            records = [Record(first + n, timestamp, one, event, b"0:0") for n, one in enumerate(values)]
            self._offsets[name] += len(records)
            values, event = [message.value for message in stage.process(records, self._now)], None
            writes: Writes = {}
            stage.flush(writes)
            self.stores[name].commit(first, Progress(self._offsets[name]), writes)
        signals = [msgspec.json.decode(value, type=Signal) for value in values]
        self.signals += signals
        times.append(time.process_time())
        self._line_list.record(0, records)
        SignalRecord(self.engine).record(signals)
        times.append(time.process_time())
        with contextlib.redirect_stdout(io.StringIO()):  # The notifier prints each notice too.
            self._notifier.record(signals)
            self._notifier.catch_up()
        times.append(time.process_time())
        parts = ("the stages", "the record", "the notifier")
        return {part: end - start for part, start, end in zip(parts, times, times[1:], strict=False)}


def _start_of(day: int) -> datetime:
    return datetime.fromordinal(day).replace(tzinfo=UTC)


@contextlib.contextmanager
def _webhook() -> Iterator[tuple[str, list[int]]]:
    """Its URL, and the size of each message that it gets."""
    sizes: list[int] = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            sizes.append(len(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    with HTTPServer((LOOPBACK, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"json://{LOOPBACK}:{server.server_port}/", sizes
        server.shutdown()
