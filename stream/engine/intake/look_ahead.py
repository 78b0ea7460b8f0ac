"""Lets a grave case overtake a flood of other reports on one partition of `case-reports`."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import takewhile

from stream.config.plan import Plan
from stream.config.topics import READS
from stream.engine.intake.envelopes import decode
from stream.engine.intake.intake import Intake
from stream.engine.intake.reader import ReportReader
from stream.engine.messages import Message
from stream.engine.packets import EXPEDITING, pack
from stream.engine.records import Record, from_offset
from stream.state.store import Store

_REPORTS_AT_ONCE = 1500
"""Over all the partitions. Larger batches cost less, but hold a grave case up at the later stages."""
_SMALLEST_BATCH = 250


class LookAhead:
    """In a flood, intake takes `batch_size` records at a time, and first sends copies of the grave cases that wait.

    This changes no state. A copy may be lost or sent twice, since its report still has its turn, as a repeat.
    """

    def __init__(self, plan: Plan, store: Store, partition: int, partitions: int) -> None:
        self._plan, self._store, self._partition, self._partitions = plan, store, partition, partitions
        self._reader, self._looked_to = ReportReader(plan), 0
        self.batch_size = max(_REPORTS_AT_ONCE // partitions, _SMALLEST_BATCH)

    def copies(self, waiting: Sequence[Record]) -> list[Message]:
        """Packets for the ledger, of the grave cases that it has not seen before. None overtakes a tick."""
        unseen = from_offset(waiting, self._looked_to)
        if not (records := list(takewhile(lambda record: record.event != b"tick", unseen))):
            return []
        self._looked_to = records[-1].offset + 1
        if not (grave := list(filter(self._is_grave, records))):
            return []
        # Whatever goes wrong here does so again in the report's turn, and is handled then.
        with suppress(Exception):
            intake = Intake(self._plan, self._store, self._plan.config.prefix + READS["intake"], self._partition)
            outputs, _ = intake.accept_each(grave)
            return list(pack("cases", outputs, EXPEDITING + self._partition, self._partitions, grave[0].timestamp))
        return []

    def _is_grave(self, record: Record) -> bool:
        try:
            return record.event is None and self._plan.diseases.is_grave(self._reader.disease_in(decode(record.value)))
        except Exception:
            return False
