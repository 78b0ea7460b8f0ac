"""Reads `cases` for a replay. It has every report that intake took, after retention has removed the originals."""

from collections import defaultdict
from collections.abc import AsyncGenerator
from datetime import date, datetime, tzinfo
from typing import NamedTuple

from msgspec import structs

from schemas.case import Case, day_counted
from schemas.report import Report
from stream.config.plan import Plan
from stream.engine.items import DayClosed, Item, Revision
from stream.engine.packets import ANNOUNCING, ItemPosition, packets_of, without_repeats
from stream.kafka.client import Kafka

_SAME_IN_A_REPORT = [name for name in Case.__struct_fields__ if name in Report.__struct_fields__]


class Arrival(NamedTuple):
    upstream: int
    """A number for each pair of a partition of `case-reports` and one of `cases`, within which order holds."""
    items: list[Item]
    at: datetime


async def read_cases_topic(kafka: Kafka, plan: Plan) -> AsyncGenerator[Arrival, None]:
    partitions = await kafka.partitions("cases")
    seen: dict[int, dict[str, ItemPosition]] = defaultdict(dict)
    async for (_, number), records, _ in kafka.read(await kafka.starts(partitions), await kafka.ends(partitions)):
        for record in records:
            # A replay goes by its own config, not by one that was announced, and needs no copies of grave cases.
            for packet in (one for one in packets_of([record]) if one.upstream < ANNOUNCING):
                items = [_under(plan, item, packet.partitions) for item in without_repeats(packet, seen[number]).items]
                yield Arrival(packet.upstream * packet.partitions + number, items, record.published_at)


def _under(plan: Plan, item: Item, partitions: int) -> Item:
    """As intake would have made it with this config, and for a ledger that reads every partition."""
    if type(item) is DayClosed:
        return DayClosed(item.day, item.upstream_count * partitions)
    if type(item) is not Revision:
        return item
    case, reported = item.case, item.case.reported or item.case.day
    day = day_counted(reported, case.onset, plan.config.count_by)
    county, township = plan.geography.locate(case.county, case.township)
    case = structs.replace(
        case,
        disease=plan.diseases.id(case.disease),
        county=county,
        township=township,
        day=day,
        reported=None if day == reported else reported,
    )
    return structs.replace(item, case=case)


def report_of(item: Revision, zone: tzinfo) -> Report:
    """The time of day is not kept, so it is midnight."""
    case = item.case
    return Report(
        reported_at=datetime.fromordinal(case.reported or case.day).replace(tzinfo=zone),
        onset_date=date.fromordinal(case.onset) if case.onset else None,
        diagnosis_date=date.fromordinal(case.diagnosed) if case.diagnosed else None,
        revision=item.revision,
        deleted=item.deleted,
        **{name: getattr(case, name) for name in _SAME_IN_A_REPORT},
    )
