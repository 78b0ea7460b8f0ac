"""What the stages pass to each other, on the internal topics `cases` and `case-changes`."""

from typing import ClassVar
from zlib import crc32

from msgspec import Struct

from schemas.case import NO_POSITION, Case, Day, Position
from schemas.control import NameCorrection, Register
from schemas.geography import Level


def partition_of(key: str, partitions: int) -> int:
    return crc32(key.encode()) % partitions


class _Item(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    pass


class DayClosed(_Item, frozen=True, tag="close"):
    """The upstream has passed on everything that was published before the end of `day`."""

    day: Day
    upstream_count: int


class Revision(_Item, frozen=True, tag="revision"):
    """A valid report, on its way to its case's ledger."""

    case: Case
    revision: int = 0
    deleted: bool = False
    historical: bool = False
    position: Position = NO_POSITION
    reporter_area: str | None = None
    """The area outside which it may change no case."""
    fingerprint: int = 0


class Removal(_Item, frozen=True, tag="removal"):
    """The source has deleted a case's row. It undoes every earlier report, whatever its revision, and no later one."""

    case_id: str
    position: Position
    historical: bool = False


class CaseChange(_Item, frozen=True, tag="change"):
    """A case enters one series, leaves it, or changes within it."""

    disease: str
    area: str
    level: Level
    new: Case | None
    unused: int
    """This and `also_unused` keep the places of two fields of version 1."""
    new_and_punctual: bool
    """It is a new case of an open day, which can be counted without waiting for earlier days to close."""
    overtook_close: bool = False
    """The ledger passed it on before the close of an earlier day, so the counts around it may not be complete."""
    historical: bool = False
    old: Case | None = None
    """As it was spelt, and without its details, which the ledger does not keep."""
    also_unused: int = 0
    deleted: bool = False
    corrected: bool = False
    """It corrects an earlier report, and does not merely count it on another day after a change of the config."""
    old_matches: list[str] = []
    """The keys of the rules' selections that `old` met."""


class ReplaceCounts(_Item, frozen=True, tag="replace"):
    """Imported counts: what a county adds to one series over a period."""

    disease: str
    area: str
    level: Level
    county: str
    first: Day
    last: Day
    cells: list[tuple[Day, str | None, int]]
    written_as: str = ""
    """The county's code in the import. Counts under its old and its new code add up."""


class NearbyCases(_Item, frozen=True, tag="nearby"):
    """Cases of `county` in the townships around another county, `area`."""

    disease: str
    area: str
    county: str
    cells: list[tuple[Day, str, int]]
    replaces: tuple[Day, Day] | None = None
    """The period of an import. Without it, the cells are added."""
    historical: bool = False
    level: ClassVar[Level] = "county"


class InstitutionCase(_Item, frozen=True, tag="institution"):
    """A case that names an institution enters a catchment or changes in it. With no `case`, it leaves."""

    disease: str
    catchment: str
    case_id: str
    case: Case | None
    to: tuple[int, ...] | None = None
    """The partitions that have a county of the catchment. None if the geography does not say."""
    new_and_punctual: bool = False
    overtook_close: bool = False
    historical: bool = False
    corrected: bool = False


class NamesChanged(_Item, frozen=True, tag="names"):
    """Someone has corrected an institution's name, or replaced a county's register. It has one of the two."""

    correction: NameCorrection | None = None
    register: Register | None = None


class ImportComplete(_Item, frozen=True, tag="cover"):
    """An import is complete."""

    first: Day
    counties: list[str]
    diseases: list[str] | None
    assumed: bool = False


class HeartbeatProbe(_Item, frozen=True, tag="probe"):
    """The heartbeat's probe. The ledger passes it on, and the detector drops it."""

    number: int


class CountyCounts(_Item, frozen=True, tag="county"):
    """Cases by day, to be added to the totals of a county's regions. Every partition is sent them."""

    disease: str
    county: str
    cells: list[tuple[Day, int]]


class Recount(_Item, frozen=True, tag="recount"):
    """The config or an import has changed what stored counts belong to. It comes before the close of `day`."""

    day: Day
    area_changes: dict[str, str] | None = None
    """Only in version 2, which had no `AreaChanges`."""
    subgroups: list[str] = []


class AreaChanges(_Item, frozen=True, tag="codes"):
    """The new code for each old one. Every partition of the ledger uses them from here on, and passes this on."""

    changes: dict[str, str]


class RecentCounts(_Item, frozen=True, tag="recent"):
    """A county's day counts of the weeks that its regions keep by county. Version 2 sent them as `CountyCounts`."""

    disease: str
    county: str
    first: Day
    daily: bytes
    """A list in MessagePack. Every partition holds a whole country's at once."""


class EarlierTotals(_Item, frozen=True, tag="earlier"):
    """One partition's part of a region's day counts, from before the weeks that are kept by county."""

    disease: str
    area: str
    level: Level
    first: Day
    daily: list[int] | bytes
    """The list in MessagePack, except in version 2."""


class MovedSeries(_Item, frozen=True, tag="moved"):
    """Some of what was stored under a county's old code, on its way to the new one, `area`."""

    disease: str
    area: str
    latest_case: Day
    cells: list[tuple[Day, str | None, int]] = []
    cases: list[Case] = []
    signals: dict[str, bytes] = {}
    episodes: dict[str, bytes] = {}


HistoryPart = CountyCounts | RecentCounts | InstitutionCase | EarlierTotals | MovedSeries


class SharedHistory(_Item, frozen=True, tag="shared"):
    """From one partition of the detector to another. With no part, it says that the sender has finished."""

    exchange: str
    sender: int
    to: int
    part: HistoryPart | None = None


Item = (
    DayClosed
    | Revision
    | Removal
    | CaseChange
    | ReplaceCounts
    | NearbyCases
    | InstitutionCase
    | NamesChanged
    | ImportComplete
    | CountyCounts
    | Recount
    | AreaChanges
    | SharedHistory
    | HeartbeatProbe
)
