"""Groups the line list's cases by school or workplace, with the detectors' own index."""

import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from datetime import date, timedelta
from functools import cached_property
from typing import cast

from sqlalchemy import Connection, select

from detectors.base import Finding
from detectors.cases_by_institution import NAMING_DAYS, CasesByInstitution, InstitutionSetting
from detectors.history import WEEK, Series
from detectors.institution_cluster import InstitutionCluster
from schemas.case import Case
from schemas.settings.classes import split_class
from schemas.settings.directory import Directory, catchment
from stream.audit.line_list.names import read_directory, version_in_force
from stream.audit.line_list.query import LineList, Selection
from stream.audit.tables import cases
from stream.config.plan import Plan

PREFIX = "institution:"
"""Of an institution among a signal's `places`."""
MAX_GROUPED = 200_000
"""Of one disease in one prefecture. More would take many seconds to group."""

_FEW_CASES = 2000
_SECONDS_KEPT = 60
"""A grouping of more than `_FEW_CASES` is used again for so long, unless the names change."""
_READ = cases.c["case_id", "county", "day", "township", "age", "institution", "class_name", "patient_id"]


class School:
    """One institution with its cases of one disease, as of a day."""

    def __init__(self, grouping: "Grouping", setting: InstitutionSetting) -> None:
        self.disease, self.days, self.setting, self._index = grouping.disease, grouping.days, setting, grouping.index
        self.detector = grouping.detector(setting.county or "")

    @cached_property
    def subjects(self) -> list[str]:
        """The place that a signal would name it by today, and then those that it may have had."""
        return self.setting.subjects(self.days)

    @cached_property
    def key(self) -> Hashable:
        """The same for each day and disease, whichever spelling is the commonest."""
        mention = self._index.directory.mention(self.setting.cards(self.days)[0])
        return mention and mention.name.key, self.setting.identity

    @cached_property
    def name(self) -> str:
        return str(self.setting.evidence(self.days)["name"])

    @cached_property
    def spellings(self) -> Counter[str]:
        """Its cards by the name on them, without the class."""
        return Counter(sorted(split_class(case.institution or "")[0] for case in self.setting.cards(self.days)))

    @cached_property
    def finding(self) -> Finding | None:
        """How it stands against what is expected of it. None if it has no case in the detector's window."""
        has_cases = self.setting.patients(self.detector.days)
        return self.detector.judge(self._index, self.setting) if has_cases else None


class Grouping:
    """A prefecture's cases of one disease in the `days` up to one day, by institution."""

    def __init__(self, plan: Plan, disease: str, day: date, days: int, index: CasesByInstitution) -> None:
        self._plan, self.disease, self.days, self.index = plan, disease, days, index
        self.by_county: dict[str | None, list[School]] = defaultdict(list)
        for setting in index.present(day.toordinal(), days):
            self.by_county[setting.county].append(School(self, cast(InstitutionSetting, setting)))

    def detector(self, county: str) -> InstitutionCluster:
        """The county's own, or where it runs none, one with the default settings."""
        own = (one for one in self._plan.detectors(Series(self.disease, county)) if isinstance(one, InstitutionCluster))
        return next(own, None) or InstitutionCluster(**InstitutionCluster.defaults_for(self.disease))


class Institutions:
    """Every request shares one, which keeps the directory and the large groupings."""

    def __init__(
        self, plan: Plan, seconds_kept: float = _SECONDS_KEPT, clock: Callable[[], float] = time.monotonic
    ) -> None:
        """A small grouping is kept only until the clock moves."""
        self._plan, self._seconds_kept, self._clock, self._lock = plan, seconds_kept, clock, threading.Lock()
        self._reading: dict[tuple[str, str], threading.Lock] = {}
        self._version, self._directory = 0, Directory(plan.geography)
        self._kept: dict[Hashable, tuple[float, Grouping | None]] = {}

    def directory(self, connection: Connection) -> Directory:
        with self._lock:
            if (version := version_in_force(connection)) != self._version:
                self._version, self._directory = version, read_directory(connection, self._plan.geography)
            return self._directory

    def days(self, disease: str) -> int:
        return max(self._plan.institution_days(disease), NAMING_DAYS, InstitutionCluster.defaults_for(disease)["days"])

    def grouping(self, line_list: LineList, disease: str, county: str, day: date) -> Grouping | None:
        """Of the prefecture that the county is in. None if it has more than `MAX_GROUPED` such cases."""
        directory, area = self.directory(line_list.connection), catchment(self._plan.geography, county)
        # Only those who want the same cases wait for one another.
        with self._reading.setdefault((disease, area), threading.Lock()):
            with self._lock:
                self._kept = {key: kept for key, kept in self._kept.items() if kept[0] >= self._clock()}
                if kept := self._kept.get((directory, disease, area, day)):
                    return kept[1]
            found, days = self._read(line_list, disease, county, day), self.days(disease)
            is_small = found is not None and len(found) <= _FEW_CASES
            index = None if found is None else CasesByInstitution(directory, found)
            grouping = None if index is None else Grouping(self._plan, disease, day, days, index)
            with self._lock:
                self._kept[directory, disease, area, day] = (
                    self._clock() + self._seconds_kept * (not is_small),
                    grouping,
                )
            return grouping

    def _read(self, line_list: LineList, disease: str, county: str, day: date) -> list[Case] | None:
        first = day - timedelta(self.days(disease) - 1)
        recent = Selection(line_list.diseases(disease), self.homes(line_list, county), first, day)
        query = select(*_READ).where(*line_list.conditions(recent), cases.c.institution.is_not(None))
        may_be_too_many = sum(line_list.daily(recent).values()) > MAX_GROUPED
        if may_be_too_many and line_list.connection.scalar(query.offset(MAX_GROUPED).limit(1)):
            return None
        rows = line_list.connection.execute(query)
        return [
            Case(
                case_id, disease, home, on.toordinal(), town, age=age, institution=name, class_name=own, patient_id=who
            )
            for case_id, home, on, town, age, name, own, who in rows
        ]

    def homes(self, line_list: LineList, county: str) -> list[str]:
        """The counties whose cases are counted in this one's institutions, whether or not the user may see them."""
        area = catchment(self._plan.geography, county)
        return line_list.counties_of(area, "county" if area == county else "prefecture")

    def resolved(
        self, line_list: LineList, selection: Selection, counties: Collection[str], named_on: Mapping[str, date]
    ) -> Selection:
        """The selection with all the cases of those of its places that are institutions of these counties.

        A place that is none, or any if the counties are of several prefectures, stays a name as it was typed.
        `named_on` has the day of the signal that named a place, since a school's county can change.
        """
        wanted = [place for place in selection.places if place.startswith(PREFIX)]
        if not wanted or len({catchment(self._plan.geography, one) for one in counties}) != 1:
            return selection
        county, schools = min(counties), list[School]()
        homes = self.homes(line_list, county)
        for disease in set(map(self._plan.diseases.id, selection.diseases)):
            period = Selection(line_list.diseases(disease), homes, selection.first, selection.last)
            with_cases = line_list.daily(period)
            days = {named_on[place] for place in wanted if place in named_on and with_cases}
            for day in days.union(_covering(with_cases, selection.last, self.days(disease))):
                if not (grouping := self.grouping(line_list, disease, county, day)):
                    return selection
                schools += [school for one in counties for school in grouping.by_county.get(one, ())]
        found = {place: called(place, schools) for place in wanted}
        ids = {case.case_id for own in found.values() for one in own for case in one.setting.cards(one.days)}
        typed = tuple(place for place in selection.places if not found.get(place))
        return selection._replace(places=typed, case_ids=sorted(ids), homes=homes) if ids else selection


def called(place: str, schools: Collection[School]) -> list[School]:
    """Those that a signal's place names, or else those that have had that name."""
    tests: tuple[Callable[[School], bool], ...] = (
        lambda one: one.subjects[0] == place,
        lambda one: place in one.subjects,
    )
    keys = next(filter(None, ({one.key for one in schools if test(one)} for test in tests)), set())
    return [one for one in schools if one.key in keys]


def _covering(with_cases: Iterable[date], last: date, days: int) -> set[date]:
    """The last days of windows that hold all these days. They overlap by a week, so each name has cards around it."""
    step = days - WEEK
    return {last - timedelta(max((last - day).days - WEEK, 0) // step * step) for day in with_cases}
