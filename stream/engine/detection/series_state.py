"""What is stored of one series beside its day counts, and its entry in the partition's index."""

from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

from msgspec import Struct

from detectors.excess import Excess
from detectors.history import CACHED_FIT_DAYS, REGION_DAYS, WEEK, Series, region_of
from detectors.single_case import SingleCase
from detectors.space_time import MOST_STUDY_DAYS
from detectors.stats.excess.window_tests import WINDOWS
from detectors.stats.numeric import Ints
from schemas.case import Day
from schemas.geography import Level
from stream.config.plan import Plan
from stream.engine.detection.episodes import LONGEST_CLUSTER_DAYS
from stream.engine.detection.recent_cases import RecentCases
from stream.engine.detection.signal_state import SignalState
from stream.engine.detection.township_counts import TownshipCounts
from stream.state.store import Writes

HASHES = ("counts", "townships", "nearby", "cases", "groups", "signals", "episode")
"""A series has a hash of each kind, named `KIND:KEY`."""

_PROPORTION_DAYS = 380
"""Township proportions are fitted on about a year of cases, which end a week or more before the day."""


class IndexEntry(Struct, frozen=True, array_like=True, gc=False):
    """A series in the partition's index."""

    disease: str
    area: str
    level: Level
    latest_case: Day
    trim_on: Day
    """The close at which its old data are next dropped."""
    latest_nearby: Day = 0
    """The latest case in the townships around the county, which says nothing of its own reporting."""

    @property
    def series(self) -> Series:
        return Series(self.disease, self.area, self.level)


class SeriesState:
    """For an area above the county, its counties take the place of townships, and no cases are kept."""

    def __init__(self, plan: Plan, series: Series, stored: Mapping[str, dict[str, bytes]]) -> None:
        """`stored` has the series' hashes by their kinds."""
        key = self.key = series_key(series)
        self.townships = TownshipCounts(f"townships:{key}", stored["townships"])
        self.nearby = TownshipCounts(f"nearby:{key}", stored["nearby"])
        """Other counties' townships, each by its `nearby_name`."""
        self.cases = RecentCases(key, stored["cases"], stored["groups"])
        self.signal_state = SignalState(series, plan.config.quiet_days, key, stored["signals"], stored["episode"])
        self.cached_fits: dict[Day, Any] = {}
        self.changes = 0
        """How often its counts have changed since it was loaded."""
        self.codes: list[str] = []
        self.lines: Ints | None = None
        """The place in `codes` of each of `townships.names`. Both are computed when first asked for."""

        detectors, self._config = plan.detectors(series), plan.config
        self.of_each_case = tuple(detector for detector in detectors if detector.timing == "case")
        self.plugins_of_each_case = tuple(one for one in self.of_each_case if not isinstance(one, SingleCase))
        self.region = compared_region(plan, series)
        lookbacks = [detector.lookback() for detector in detectors if detector.needs == "cases"]
        lookbacks += [WINDOWS.item(-1) for one in detectors if isinstance(one, Excess) and one.discount_batches]
        # For how many days before the last closed one each part is kept.
        self.case_days = max([LONGEST_CLUSTER_DAYS, *lookbacks]) + plan.config.allowed_lateness + 1
        self.nearby_days = MOST_STUDY_DAYS + plan.config.allowed_lateness
        self.township_days = _township_days(plan, series)

    def count(self, day: Day, township: str | None, cases: int) -> None:
        """Add cases to a township's count, and drop the fits that they outdate."""
        self.changes += 1
        if township:
            self.townships.add(day, township, cases)
        if self.cached_fits and (day <= max(self.cached_fits) or (township and township not in self.codes)):
            self.cached_fits.clear()

    def absorb(self, other: "SeriesState") -> None:
        """Take over what was stored under another spelling of the disease."""
        self.townships.absorb(other.townships)
        self.nearby.absorb(other.nearby)
        self.signal_state.absorb(other.signal_state)
        for case in other.cases.values():
            self.cases.keep(case)

    def trim(self, closed: Day) -> None:
        """Drop what is too old to be read again."""
        self.townships.forget_before(closed - self.township_days)
        self.nearby.forget_before(closed - self.nearby_days)
        self.cached_fits = {day: fit for day, fit in self.cached_fits.items() if day > closed - CACHED_FIT_DAYS}
        self.cases.forget_through(closed - self.case_days, deaths_through=closed - self._config.ledger_days)
        final = closed - self._config.allowed_lateness - 2 * WEEK
        self.signal_state.forget(final, single_cases_before=closed - self._config.ledger_days)

    def flush(self, writes: Writes) -> None:
        for part in (self.townships, self.nearby, self.cases, self.signal_state):
            part.flush(writes)


def _township_days(plan: Plan, series: Series) -> int:
    config = plan.config
    if series.level == "county":
        return min(max(config.ledger_days, _PROPORTION_DAYS + config.allowed_lateness), config.history_days)
    # An import replaces one county's part of a series that is counted live, so its parts last as long as it does.
    return REGION_DAYS + config.allowed_lateness if plan.is_totalled(series) else config.history_days


def compared_region(plan: Plan, series: Series) -> Series | None:
    """The prefecture's series, if a detector compares this one with it."""
    compared = any(detector.compares_with_region for detector in plan.detectors(series))
    return region_of(plan.geography, series) if compared else None


def nearby_name(county: str, township: str) -> str:
    return f"{quote(county, safe='')}/{township}"


def series_key(series: Series) -> str:
    parts = series[:2] if series.level == "county" else series
    return "/".join(quote(part, safe="") for part in parts)
