"""What a notice about a count should say of its patients: an unusual age or occupation, or one hospital."""

from collections import Counter
from typing import Any

from detectors.base import Finding
from detectors.history import WEEK
from detectors.stats.concentration import concentration, groups_of
from stream.engine.detection.episodes import LONGEST_CLUSTER_DAYS
from stream.engine.detection.runner import Hit

_LEAST_IN_A_FACILITY, _LEAST_SHARE_OF_A_FACILITY = 3, 0.6


def who_they_are(hit: Hit, finding: Finding) -> dict[str, Any]:
    """For the evidence. A school's or a single case's signal says who they are already."""
    history, days = hit.history, finding.evidence.get("days")
    if hit.detector.needs == "cases" or history.series[hit.row].level != "county":
        return {}
    first = hit.last_day - (min(days, LONGEST_CLUSTER_DAYS) if isinstance(days, int) else WEEK) + 1
    cases = history.patients(hit.row, first, hit.last_day)
    cases = [case for case in cases if not finding.places or case.township in finding.places]
    evidence: dict[str, Any] = {}
    if (groups := groups_of(cases)) and (found := concentration(groups, history.earlier_groups(hit.row, first))):
        evidence["concentration"] = found
    facilities = [case.facility for case in cases if case.facility]
    for name, count in Counter(facilities).most_common(1) if facilities else ():
        if count >= max(_LEAST_IN_A_FACILITY, _LEAST_SHARE_OF_A_FACILITY * len(cases)):
            evidence["facility"] = {"name": name, "cases": count, "of": len(cases)}
    return evidence
