"""The stored township counts, against a plain count of what was added."""

import random
from collections import Counter

import numpy as np
import pytest

from stream.engine.detection.township_counts import TownshipCounts, table_of


def reloaded(counts, stored):
    writes = {}
    counts.flush(writes)
    stored.update(writes.get("t", {}))
    return TownshipCounts("t", {field: value for field, value in stored.items() if value is not None})


@pytest.mark.parametrize("seed", range(10))
def test_every_reading_agrees_with_what_was_added_across_restarts(seed):
    chance, counts, stored, added = random.Random(seed), TownshipCounts("t", {}), {}, Counter()
    for _ in range(150):
        day, township = chance.randint(100, 140), chance.choice("abcd")
        cases = chance.choice([1, 70_000, -added[day, township]])
        counts.add(day, township, cases)
        added[day, township] += cases
        counts = reloaded(counts, stored) if chance.random() < 0.1 else counts
        last, steps, step = chance.randint(100, 140), chance.randint(1, 9), chance.choice([1, 7])
        table = np.zeros((4, steps), dtype=int)
        for (on, name), number in added.items():
            if last - steps * step < on <= last:
                table["abcd".index(name), (last - on) // step] += number
        part = (counts, np.array(["abcd".index(name) for name in counts.names]), 4)
        assert table_of([part, part], np.array([last, last]), steps, step).tolist() == table.tolist() * 2
        assert counts.total(last - steps * step + 1, last) == +Counter(
            dict(zip("abcd", table.sum(axis=1), strict=True))
        )
    assert sorted(counts.cells(0, 200)) == sorted((*cell, cases) for cell, cases in added.items() if cases)


def test_nothing_is_left_once_every_week_is_forgotten():
    counts, stored = TownshipCounts("t", {}), {}
    counts.add(100, "a", 1)
    counts = reloaded(counts, stored)
    counts.forget_before(200)
    reloaded(counts, stored)
    assert set(stored.values()) == {None}


@pytest.mark.parametrize("seed", range(10))
def test_tables_add_to_single_cases_and_forgotten_weeks_stay_gone(seed):
    chance, counts, stored, added = random.Random(seed), TownshipCounts("t", {}), {}, Counter()
    for first in range(100, 400, 5):
        table = np.array([[chance.choice([0, 0, 1, 300]) for _ in range(20)] for _ in "ab"])
        counts.add(first + 3, "b", 1)
        counts.add_table(first, names := chance.sample("abcd", 2), table)
        added.update({(first + day, names[line]): cases for (line, day), cases in np.ndenumerate(table)})
        added[first + 3, "b"] += 1
        counts.forget_before(kept_from := (first - 90) // 7 * 7)
        restarted = reloaded(counts, stored)
        expected = sorted((*cell, cases) for cell, cases in added.items() if cases and cell[0] >= kept_from)
        assert sorted(counts.all_cells()) == sorted(restarted.all_cells()) == expected
        counts = restarted if chance.random() < 0.05 else counts
