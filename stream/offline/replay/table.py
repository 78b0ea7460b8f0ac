"""A table of cases as a history that detectors can read, for all of its days at once."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import cached_property
from itertools import product, repeat
from typing import Any

import numpy as np
import polars as pl

from detectors.history import WEEK, FixedHistory, History, Points, Series
from detectors.stats.concentration import Patient, groups_with
from detectors.stats.numeric import Bools, Ints
from schemas.case import Case, Day
from schemas.errors import UserError
from schemas.geography import Geography
from schemas.settings.directory import catchment, counties_by_catchment
from stream.config.plan import Plan
from stream.ingest.cases.casefile import case_columns
from stream.ingest.limits import MAX_SERIES_DAYS

_UNKNOWN_DAYS_READ = 2 * 366
"""No detector counts cases from further before the start of history. A mistyped year would only take memory."""


def table_history(
    frame: pl.DataFrame,
    geography: Geography,
    known_from: Day,
    plan: Plan | None = None,
    among: pl.Series | None = None,
) -> FixedHistory:
    """The counties' series, in sorted order. A plan adds its wider areas, and its own starts of history.

    The rows must be standing ones, or `among` must mark those that count, which spares a copy of the frame.
    """
    counted = frame.select("disease", "county", "day").with_row_index("position")
    counted = counted if among is None or among.all() else counted.filter(among)
    pairs = counted.select("disease", "county").unique().sort(pl.all().cast(pl.String)).with_row_index("row")
    series = [Series(disease, county) for _, disease, county in pairs.iter_rows()]
    numbered = counted.select("disease", "county").join(pairs, ["disease", "county"], maintain_order="left")
    rows, days, positions = (one.to_numpy() for one in (numbered["row"].cast(pl.Int32), *counted["day", "position"]))
    names_institutions = bool(plan and frame["institution"].count())
    if plan and names_institutions:
        # An institution's county need not be the home of any patient.
        counties, watched = (
            counties_by_catchment(geography),
            [one for one in series if plan.institution_days(one.disease)],
        )
        around = {(one.disease, catchment(geography, one.area)) for one in watched}
        others = {Series(disease, county) for disease, area in around for county in counties.get(area, ())}
        others |= {
            Series(one.disease, listed.county) for listed in geography.institutions if not counties for one in watched
        }
        series += sorted(others.difference(series))
    series += sorted({wide for one in series for wide in plan.wide_series(one.disease, one.area)}) if plan else []
    starts = np.array([(plan and plan.history_start(one)) or known_from for one in series], dtype=np.int64)
    if (stale := days < starts.min(initial=known_from) - _UNKNOWN_DAYS_READ).any():
        rows, days, positions = rows[~stale], days[~stale], positions[~stale]
    if len(days) and len(series) * int(np.ptp(days)) > MAX_SERIES_DAYS:
        first, last = (date.fromordinal(int(day)) for day in (days.min(), days.max()))
        raise UserError(
            f"{len(series):,} series from {first} to {last} are more than the limit of {MAX_SERIES_DAYS:,} "
            "series-days. If the first date is a slip, pass --history-start. If not, split the file by disease."
        )
    history = _TableHistory(series, starts, geography, rows, days, frame, positions)
    history.sum_counties()
    history.names_institutions = names_institutions
    history.exclusions = plan.exclusions if plan else ()
    return history


class _TableHistory(FixedHistory):
    """Details are for only some detectors and notices. Nothing is made of them until one asks."""

    def __init__(
        self,
        series: list[Series],
        known_from: Ints,
        geography: Geography,
        rows: Ints,
        days: Ints,
        frame: pl.DataFrame,
        positions: Ints,
    ) -> None:
        """`positions` has the place in the frame of each of `rows`."""
        weights = frame["count"].to_numpy()[positions] if (frame["count"] > 1).any() else None
        super().__init__(
            series,
            known_from,
            geography,
            rows,
            days,
            lambda where: self._values("township", positions[where]),
            lambda where: self._whole_cases(positions[where]),
            weights,
            lambda where: self._in_settings[positions[where]],
        )
        self._frame, self._in_frame = frame, positions
        self._coded: dict[str, tuple[np.ndarray, Ints]] = {}

    def patients(self, row: int, first: Day, last: Day) -> Sequence[Patient]:
        where = self._in_frame[self._positions(row, first, last)]
        return list(map(Patient, *[self._values(name, where) for name in Patient.__struct_fields__]))

    def _groups(self, row: int, first: Day, last: Day) -> Mapping[str, int]:
        names, members, codes = self._group_codes
        counts = np.bincount(codes[self._positions(row, first, last)], minlength=len(members)) @ members
        return dict(zip(names, counts.tolist(), strict=True))

    def _values(self, name: str, where: Ints) -> list[Any]:
        values, codes = self._codes_of(name)
        return values[codes[where]].tolist()  # type: ignore[no-any-return]

    def _codes_of(self, name: str) -> tuple[np.ndarray, Ints]:
        """A column's values, which end with None, and each case's place among them."""
        if name not in self._coded:
            column = self._frame[name]
            values = column.drop_nulls().unique()
            codes = column.replace_strict(values, np.arange(len(values)), default=len(values), return_dtype=pl.UInt32)
            narrow = codes.fill_null(len(values)).to_numpy().astype(np.min_scalar_type(len(values)))
            self._coded[name] = np.array([*values, None], dtype=object), narrow
        return self._coded[name]

    @cached_property
    def _group_codes(self) -> tuple[list[str], Ints, Ints]:
        """The groups; for each combination of them, which it has; and each entry's combination."""
        (ages, age_codes), (occupations, occupation_codes) = map(self._codes_of, ("age", "occupation"))
        bands, band_of = np.unique(["".join(groups_with(one, None)) for one in ages], return_inverse=True)
        listed, listed_as = np.unique(["".join(groups_with(None, one)) for one in occupations], return_inverse=True)
        names = [name for name in (*bands.tolist(), *listed.tolist()) if name]
        members = np.array([[name in pair for name in names] for pair in product(bands, listed)], dtype=np.int64)
        codes = (band_of * len(listed)).astype(np.int16)[age_codes] + listed_as.astype(np.int16)[occupation_codes]
        return names, members, codes[self._in_frame]

    def _whole_cases(self, where: Ints) -> Sequence[Case]:
        columns, filled = self._cases
        found = {column.name: column.to_list() for column in filled[where]}
        return list(map(Case, *(found.get(name, repeat(None)) for name in columns)))

    @cached_property
    def _in_settings(self) -> Bools:
        named = pl.any_horizontal(pl.col("institution", "village", "household").is_not_null())
        return case_columns(self._frame).select(named).to_series().to_numpy()

    @cached_property
    def _cases(self) -> tuple[list[str], pl.DataFrame]:
        """The names of a case's fields, and those of their columns that hold anything."""
        frame = case_columns(self._frame)
        return frame.columns, frame.select(name for name, count in frame.count().row(0, named=True).items() if count)


def active_points(
    history: History, first: Day, last: Day, rows: Ints | None = None, with_region: bool = False
) -> Points:
    """The series-days that have a case in their last 7 days, or `with_region` one in their prefecture on the day."""
    wanted, days = np.arange(len(history.series)) if rows is None else rows, np.arange(first, last + 1)
    cases = history.counts.window(wanted[:, None], days, WEEK)
    row, day = np.nonzero(cases + history.region_counts(wanted, days[None, :], 1) if with_region else cases)
    return Points(history, wanted[row], days[day])
