"""The details of one series' recent cases, with tallies that spare a signal a pass over all of them."""

from collections import Counter, defaultdict
from collections.abc import ValuesView
from functools import lru_cache
from heapq import nsmallest
from typing import Any

from msgspec.structs import force_setattr

from detectors.cases_by_setting import CasesBySetting, Kind
from detectors.stats.concentration import groups_of
from schemas.case import Case, Day
from schemas.settings.directory import Directory
from stream.state.store import Writes
from stream.state.stored_hash import StoredHash

_TALLIED = ("age", "occupation", "institution", "sex", "classification", "facility", "died", "severe", "imported")
_REPEATING = ("disease", "county", "day", "township", "onset", "age", "occupation", "facility")
_MOST_IN_A_GROUP = 2000
"""Then all are halved, so that the usual shares follow the years."""

Tally = dict[str, Counter[Any]]
"""For each of a case's details, the cases by its value."""


class RecentCases:
    """A tally or an index by setting is made when it is first asked for, and kept up from then on."""

    def __init__(self, key: str, stored: dict[str, bytes], groups: dict[str, bytes]) -> None:
        self._cases = StoredHash(f"cases:{key}", Case, stored)
        self._groups = StoredHash(f"groups:{key}", int, groups)
        """Of the cases whose details are gone."""
        self._by_day: dict[Day, dict[str, Case]] = defaultdict(dict)
        self._tallies: dict[Day, Tally] = {}
        self._indexes: dict[Kind, CasesBySetting] = {}
        for case_id, case in self._cases.items():
            force_setattr(case, "case_id", case_id)
            self._by_day[case.day][case_id] = _sharing_values(case)

    def __len__(self) -> int:
        return len(self._cases)

    def values(self) -> ValuesView[Case]:
        return self._cases.values()

    def get(self, case_id: str) -> Case | None:
        return self._cases.get(case_id)

    def keep(self, case: Case) -> None:
        self.drop(case.case_id)
        self._cases[case.case_id] = self._by_day[case.day][case.case_id] = _sharing_values(case)
        if case.day in self._tallies:
            _add(self._tallies[case.day], case, 1)
        for index in self._indexes.values():
            index.add(case)

    def drop(self, case_id: str) -> None:
        if case := self._cases.get(case_id):
            del self._cases[case_id], self._by_day[case.day][case_id]
            if case.day in self._tallies:
                _add(self._tallies[case.day], case, -1)
            for index in self._indexes.values():
                index.remove(case)

    def forget_through(self, last: Day, deaths_through: Day) -> None:
        """Deaths are kept for longer, so that a later correction of one is not taken for news of it."""
        self._tallies.clear()
        for day in [day for day in self._by_day if day <= last]:
            old = [case for case in self._by_day[day].values() if not case.died or day <= deaths_through]
            self.note_earlier(old)
            for case in old:
                self.drop(case.case_id)
            if not self._by_day[day]:
                del self._by_day[day]

    def note_earlier(self, cases: list[Case]) -> None:
        for group, count in groups_of(cases).items():
            self._groups[group] = self._groups.get(group, 0) + count
            if self._groups[group] > _MOST_IN_A_GROUP:
                self._groups.update({one: earlier // 2 for one, earlier in self._groups.items()})

    def groups_before(self, day: Day) -> Counter[str]:
        return Counter(self._groups) + groups_of(self.between(0, day - 1))

    def between(self, first: Day, last: Day) -> list[Case]:
        return [case for day in self._days(first, last) for case in self._by_day[day].values()]

    def latest_ids(self, first: Day, last: Day, most: int) -> list[str]:
        """The latest day's first, and each day's in order."""
        ids: list[str] = []
        for day in reversed(self._days(first, last)):
            ids += nsmallest(most - len(ids), self._by_day[day])
        return ids

    def tally(self, first: Day, last: Day) -> Tally:
        total: Tally = {name: Counter() for name in _TALLIED}
        for day in self._days(first, last):
            if day not in self._tallies:
                own = self._tallies[day] = {name: Counter() for name in _TALLIED}
                for case in self._by_day[day].values():
                    _add(own, case, 1)
            for name in _TALLIED:
                total[name].update(self._tallies[day][name])
        return total

    def by_setting(self, kind: Kind, directory: Directory) -> CasesBySetting:
        if kind not in self._indexes:
            self._indexes[kind] = CasesBySetting(kind, directory, self.values())
        return self._indexes[kind]

    def mark_checked(self) -> None:
        for index in self._indexes.values():
            index.mark_checked()

    def flush(self, writes: Writes) -> None:
        self._cases.flush(writes)
        self._groups.flush(writes)

    def _days(self, first: Day, last: Day) -> list[Day]:
        return sorted(day for day in self._by_day if first <= day <= last)


def _sharing_values(case: Case) -> Case:
    """The same case. A nation's take half as much memory once equal values are one object."""
    for name in _REPEATING:
        if (value := getattr(case, name)) is not None:
            force_setattr(case, name, _shared(value))
    return case


@lru_cache(maxsize=1 << 17, typed=True)
def _shared(value: object) -> object:
    return value


def _add(tally: Tally, case: Case, change: int) -> None:
    for name, counts in tally.items():
        if (value := getattr(case, name)) is not None:
            counts[value] += change
            if not counts[value]:
                del counts[value]
