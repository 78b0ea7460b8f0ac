"""Whether a signal's cases are unusually concentrated in an age group or an occupation, for that disease and area."""

from bisect import bisect
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import scipy
from msgspec import Struct

from schemas.case import Case
from schemas.occupations import OCCUPATIONS, occupation_of

AGE_BOUNDS = (6, 15, 25, 60)
AGE_BANDS = ("0-5", "6-14", "15-24", "25-59", "60+")

_LEAST_CASES, _LEAST_EARLIER = 4, 20
_LEAST_SHARE, _LEAST_RATIO, _ALPHA = 0.4, 2, 0.001


class Patient(Struct, frozen=True, gc=False):
    """As much of a case as says who the patient is."""

    township: str | None
    age: float | None
    occupation: str | None
    facility: str | None


def groups_of(cases: Iterable[Case | Patient]) -> Counter[str]:
    """The cases by keys such as `age:6-14` and `occupation:student`. Only the card's own occupations are counted."""
    return Counter([group for case in cases for group in groups_with(case.age, case.occupation)])


@lru_cache(maxsize=8192)
def groups_with(age: float | None, occupation: str | None) -> tuple[str, ...]:
    by_age = () if age is None else (f"age:{AGE_BANDS[bisect(AGE_BOUNDS, age)]}",)
    listed = occupation and occupation_of(occupation)
    return (*by_age, f"occupation:{listed}") if listed in OCCUPATIONS else by_age


def concentration(now: Mapping[str, int], earlier: Mapping[str, int]) -> dict[str, Any] | None:
    """The group with the least binomial p-value, of those that hold much of the cases and twice their usual share."""
    found = []
    for group, cases in now.items():
        kind, _, name = group.partition(":")
        if cases < _LEAST_CASES or cases / (total := _total(now, kind)) < _LEAST_SHARE:
            continue
        earlier_total = _total(earlier, kind)
        usual = (earlier.get(group, 0) + 1) / (earlier_total + 2)
        if earlier_total >= _LEAST_EARLIER and cases / total >= _LEAST_RATIO * usual:
            p_value = float(scipy.special.betainc(cases, total - cases + 1, usual))
            share = round(earlier.get(group, 0) / earlier_total, 2)
            found.append((p_value, group, {"kind": kind, "group": name, "cases": cases, "of": total, "usual": share}))
    return best[2] if found and (best := min(found))[0] <= _ALPHA else None


def _total(groups: Mapping[str, int], kind: str) -> int:
    return sum([cases for group, cases in groups.items() if group.startswith(kind)])
