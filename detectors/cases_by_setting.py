"""Recent cases by the setting that they share, indexed so that a new case costs the work of its own setting alone."""

import math
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from datetime import date
from functools import lru_cache
from itertools import chain
from operator import attrgetter
from typing import Any, Literal

from msgspec import structs

from schemas.case import Case, Day
from schemas.privacy import holds_personal_number
from schemas.settings.directory import Directory
from schemas.text import names_no_setting

Kind = Literal["institution", "village", "household", "township", "county"]

_MOST_CASE_IDS = 200
_case_id, _day, _patient_id = map(attrgetter, ("case_id", "day", "patient_id"))


@lru_cache(maxsize=65536)
def normalised(name: str | None) -> str:
    """A name as a subject has it: without its case, spaces or full-width forms. Empty if it names nothing."""
    # An earlier release may have stored what is no longer read.
    if not name or names_no_setting(name) or holds_personal_number(name):
        return ""
    folded = unicodedata.normalize("NFKC", name).casefold()
    text = "".join(c for c in folded if not c.isspace() and unicodedata.category(c) != "Cf")
    return text.replace("/", "／")  # A plain slash parts the names in a subject.


def subject_of(kind: str, name: str, within: str | None = None) -> str:
    return f"{kind}:{within}/{name}" if within else f"{kind}:{name}"


def commonest(spellings: Iterable[str | None]) -> str:
    counts = Counter(filter(None, spellings))
    return max(sorted(counts), key=counts.__getitem__)


def listed_cases(cases: Sequence[Case]) -> dict[str, Any]:
    """For a signal's evidence: how many there are on each day, and the ids of the latest. They must be in order."""
    by_day = {date.fromordinal(day).isoformat(): n for day, n in Counter(map(_day, cases)).items()}
    return {"cases_by_day": by_day, "case_ids": [case.case_id for case in cases[-_MOST_CASE_IDS:]]}


def patients_among(cards: list[Case]) -> list[Case]:
    """Each patient's first card, of cards that are in order. It says that the patient died if any of theirs does."""
    if len(ids := list(filter(None, map(_patient_id, cards)))) == len(set(ids)):
        return cards
    patients: dict[object, Case] = {}
    for case in cards:
        key = case.patient_id or (case.case_id,)
        if (first := patients.setdefault(key, case)) is not case and case.died:
            patients[key] = structs.replace(first, died=True)
    return list(patients.values())


Days = dict[Day, dict[Any, dict[str, Case]]]
"""The cases of one key: by day, by the variant of the key that they have, and by id."""


class Setting:
    """A village, a household, a township or the county, as of a day."""

    county: str | None = None
    """The county that is told of it, if that need not be the one where its patients live."""

    def __init__(self, kind: Kind, day: Day, cases: Days, variants: Collection[Hashable] = (None,)) -> None:
        self.kind, self.day, self._cases, self._variants = kind, day, cases, set(variants)
        self.slack = math.inf
        self._cards: dict[Day, list[Case]] = {}
        self._patients: dict[tuple[int, int], list[Case]] = {}

    def recheck_after(self, cases: float) -> None:
        """A detector's word that it has nothing more to say today until the setting gains so many cases, or a death."""
        self.slack = min(self.slack, max(cases, 1))

    def cards(self, days: int, before: int = 0) -> list[Case]:
        """Those of so many days, which end `before` days earlier than its day. They are in order of day and id."""
        return list(chain.from_iterable(map(self._cards_on, self._days(days, before))))

    def gains_a_case(self) -> bool:
        return not self._variants.isdisjoint(self._cases.get(self.day, ()))

    def _days(self, days: int, before: int = 0) -> list[Day]:
        window = range(self.day - before - days + 1, self.day - before + 1)
        return sorted(filter(window.__contains__, self._cases))

    def _cards_on(self, day: Day) -> list[Case]:
        if day not in self._cards:
            own = [cases.values() for variant, cases in self._cases[day].items() if variant in self._variants]
            self._cards[day] = sorted(chain.from_iterable(own), key=_case_id)
        return self._cards[day]

    def patients(self, days: int, before: int = 0) -> list[Case]:
        if (days, before) not in self._patients:
            self._patients[days, before] = patients_among(self.cards(days, before))
        return self._patients[days, before]

    def subjects(self, days: int) -> list[str]:
        """Its subject, and then those that it had or may have had under its other spellings."""
        first = self.patients(days)[0]
        if self.kind in ("township", "county"):
            return [subject_of("township", first.township or "") if self.kind == "township" else "county"]
        within = first.township if self.kind == "village" else None
        typed = Counter(sorted(map(normalised, map(attrgetter(self.kind), self.cards(days)))))
        return [subject_of(self.kind, name, within) for name, _ in typed.most_common()]

    def evidence(self, days: int) -> dict[str, Any]:
        """Its name, and where that is."""
        cases, is_named = self.patients(days), self.kind in ("village", "household")
        return {
            "kind": self.kind,
            "name": commonest(getattr(case, self.kind) for case in cases) if is_named else None,
            "within": cases[0].township if self.kind == "village" else None,
        }


class CasesBySetting:
    """The cases of one disease in the settings of one kind. A subclass may divide a key among several settings."""

    def __init__(self, kind: Kind, directory: Directory, cases: Iterable[Case] = ()) -> None:
        self.kind, self._directory = kind, directory
        self._cases: dict[Hashable, Days] = defaultdict(dict)
        self._keys_on: dict[Day, set[Hashable]] = defaultdict(set)
        self._changed: dict[Hashable, set[Hashable]] = defaultdict(set)
        self._gaining: dict[tuple[Day, bool], list[Setting]] = {}
        for case in cases:
            self.add(case)

    def __bool__(self) -> bool:
        return bool(self._cases)

    def add(self, case: Case) -> None:
        if place := self._place(case):
            key, variant = place
            self._cases[key].setdefault(case.day, {}).setdefault(variant, {})[case.case_id] = case
            self._keys_on[case.day].add(key)
            self._note(case, key, variant, 1)

    def remove(self, case: Case) -> None:
        """Give it the case as it was added."""
        if place := self._place(case):
            key, variant = place
            by_variant = self._cases[key][case.day]
            del by_variant[variant][case.case_id]
            if not by_variant[variant]:
                del by_variant[variant]
            if not by_variant:
                del self._cases[key][case.day]
                self._keys_on[case.day].remove(key)
            if not self._cases[key]:
                del self._cases[key]
            if not self._keys_on[case.day]:
                del self._keys_on[case.day]
            self._note(case, key, variant, -1)

    def mark_checked(self) -> None:
        """No setting has changed from here on, until it gains a case."""
        self._changed.clear()
        self._gaining.clear()

    def gaining(self, day: Day, only_changed: bool = False) -> list[Setting]:
        """The settings that have a case on this day."""
        if (day, only_changed) not in self._gaining:
            keys = self._keys_on.get(day, set())
            self._gaining[day, only_changed] = [
                setting
                for key in sorted(self._changed.keys() & keys if only_changed else keys, key=str)
                for setting in (self._changed_settings if only_changed else self._settings_on)(key, day)
                if setting.gains_a_case()
            ]
        return self._gaining[day, only_changed]

    def among(self, places: Collection[str], county: str, day: Day, days: int) -> dict[str, Setting]:
        """The county's settings that signals have named as these places, if they have a case in so many days."""
        keys = self._keys_of(places, county, day)
        own = (one for one in self.present(day, days, keys) if one.county in (None, county))
        found = ((next(filter(places.__contains__, one.subjects(days)), None), one) for one in own)
        return {place: setting for place, setting in found if place}

    def _keys_of(self, places: Collection[str], county: str, day: Day) -> Collection[Hashable] | None:
        """Those that the places can have, if they are known."""
        return None

    def present(self, day: Day, days: int, keys: Collection[Hashable] | None = None) -> list[Setting]:
        """The settings that have a case in so many days up to this one."""
        variants: dict[Hashable, set[Hashable]] = defaultdict(set)
        for one in range(day - days + 1, day + 1):
            on_day = self._keys_on.get(one, set())
            for key in on_day if keys is None else on_day.intersection(keys):
                variants[key].update(self._cases[key][one])
        return [setting for key in sorted(variants, key=str) for setting in self._settings(key, day, variants[key])]

    def _settings_on(self, key: Hashable, day: Day) -> Iterable[Setting]:
        return self._settings(key, day, self._cases[key][day])

    def _changed_settings(self, key: Hashable, day: Day) -> Iterable[Setting]:
        return self._settings(key, day, self._changed[key])

    def _note(self, case: Case, key: Hashable, variant: Hashable, change: int) -> None:
        if change > 0:
            self._changed[key].add(variant)
        self._gaining.clear()

    def _place(self, case: Case) -> tuple[Hashable, Hashable] | None:
        """The case's key and its variant of that key, if it is in such a setting."""
        if self.kind == "village":
            key: Hashable = normalised(case.village) and (case.township, self._directory.village(case))
        else:
            key = normalised(case.household) if self.kind == "household" else getattr(case, self.kind)
        return (key, None) if key else None

    def _settings(self, key: Hashable, day: Day, variants: Collection[Hashable]) -> Iterable[Setting]:
        """Those that have any of these variants."""
        return [Setting(self.kind, day, self._cases[key])]
