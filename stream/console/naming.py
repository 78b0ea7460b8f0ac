"""How people put institutions' names right: an officer's corrections, and an admin's register.

A change is recorded first and then put on the log, so that Kafka never holds up the database's other writers. One that
Kafka did not take shows as not yet in force, and can be sent again.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime
from secrets import token_urlsafe
from typing import Annotated, Literal

import msgspec
from msgspec import structs
from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from schemas.case import Case
from schemas.control import NameCorrection, Register
from schemas.privacy import holds_personal_number
from schemas.report import MAX_TEXT_LENGTH
from schemas.settings.classes import split_class
from schemas.settings.directory import catchment
from schemas.text import spelling
from stream.audit.database import writing
from stream.audit.line_list.names import NamesEvent, kind_of, read_changes, record_changes, version_recorded
from stream.audit.response.card_store import CardRefusedError, NotFoundError
from stream.console.institutions import MAX_SPELLINGS, schools_of
from stream.console.session import UserSession
from stream.console.uploads import ReadRegister, UploadedFile
from stream.engine.records import Event
from stream.ingest.processor import require_polars

_LOG_KEY = "names"
"""One key puts them on one partition, so that every reader has them in the same order."""

Action = Literal["merge", "split", "undo"]
_Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=MAX_TEXT_LENGTH)]


class NewCorrection(BaseModel):
    model_config = ConfigDict(extra="forbid")
    county: Annotated[_Name, Field(description="The code of the institution's county.")]
    area: Annotated[_Name | None, Field(description="Whose patients' cards: the county's, or its prefecture's.")] = None
    action: Action
    names: Annotated[list[_Name], Field(min_length=1, max_length=MAX_SPELLINGS, description="As they are typed.")]
    same_as: Annotated[_Name | None, Field(description="For a merge, the name that they stand for.")] = None
    version: Annotated[int, Field(ge=0, description="That of the corrections that you read.")]


@dataclass(frozen=True)
class Correction:
    area: str
    action: Action
    name: str
    same_as: str | None
    author: Annotated[str | None, Field(description="Null if another program put it on the log.")]
    at: datetime | None
    in_force: Annotated[bool, Field(description="False until it has passed through the log.")]


@dataclass(frozen=True)
class Corrections:
    version: int
    corrections: Annotated[list[Correction], Field(description="The last word on each name, the latest first.")]


@dataclass(frozen=True)
class CountyRegister:
    county: str
    institutions: int
    author: str | None = None
    at: datetime | None = None
    in_force: bool = True


class Naming:
    def __init__(self, session: UserSession) -> None:
        self._session, self._backend, self._geography = session, session.backend, session.backend.geography

    def areas(self, county: str) -> list[str]:
        """For whose patients the user may correct a name in this county: its own, and its prefecture's."""
        county = self._geography.current(county)
        scope, prefecture = self._session.scope, catchment(self._geography, county)
        if not scope.holds(county):
            raise NotFoundError("There is no such county in your area.")
        return [county, prefecture] if prefecture != county and scope.holds(prefecture, "prefecture") else [county]

    def corrections(self, county: str) -> Corrections:
        areas = self._with_old_codes(self.areas(county))
        with self._backend.engine.connect() as connection:
            version, changes = version_recorded(connection, "name", areas), read_changes(connection, "name", areas)
        listed = []
        for one, author, at, in_force in changes:
            action: Action = "undo" if one.undone else "merge" if one.same_as else "split"
            listed.append(Correction(one.area, action, one.name, one.same_as, author, at, in_force))
        return Corrections(version, listed)

    def correct(self, asked: NewCorrection) -> None:
        areas, area = self.areas(asked.county), asked.area or asked.county
        if self._geography.current(area) not in areas:
            raise CardRefusedError("wrong_county")
        earlier = [
            one for one in self.corrections(asked.county).corrections if one.area in self._with_old_codes([area])
        ]
        names, same_as = list({spelling(name): name for name in asked.names}.values()), None
        if asked.action == "merge":
            same_as = _meant(asked.same_as, earlier)
            if not (names := [name for name in names if spelling(name) != spelling(same_as)]):
                raise CardRefusedError("same_name")
        if asked.action != "undo":
            self._check(asked.county, [*names, *filter(None, [same_as])], in_county_only=len(areas) == 1)
        elif not set(map(spelling, names)) <= {spelling(one.name) for one in earlier}:
            raise CardRefusedError("not_corrected")
        # One that was made under the area's old code is replaced there.
        made_in, undone = {spelling(one.name): one.area for one in reversed(earlier)}, asked.action == "undo"
        events = [
            NameCorrection(area=made_in.get(spelling(one), area), name=one, same_as=same_as, undone=undone)
            for one in names
        ]
        self._send(events, self._with_old_codes(areas), asked.version)

    def registers(self, counties: Collection[str]) -> dict[str, CountyRegister]:
        """Of those of the counties that have one, uploaded or in the config."""
        listed = Counter(one.county for one in self._geography.institutions)
        found = {county: CountyRegister(county, listed[county]) for county in counties if county in listed}
        with self._backend.engine.connect() as connection:
            changes = read_changes(connection, "register", self._with_old_codes(counties))
        uploaded = Counter[str]()
        for one, author, at, in_force in reversed(changes):
            uploaded[county := self._geography.current(one.county)] += len(one.institutions)
            found[county] = CountyRegister(county, uploaded[county], author, at, in_force)
        return dict(sorted(found.items()))

    def read_register(self, file: UploadedFile) -> ReadRegister:
        """Raises UserError, naming the bad rows."""
        require_polars()
        from stream.ingest.reference_tables.institutions import read_institutions

        notes, by_county = list[str](), defaultdict(list)
        for one in read_institutions(file, self._geography, notes.append):
            by_county[one.county].append((one.name, one.township, one.enrolment, one.id))
        if not by_county:
            raise file.error("it has a header, but no rows")
        registers = {county: Register(county=county, institutions=by_county[county]) for county in sorted(by_county)}
        return self.keep(registers, notes)

    def keep(self, registers: dict[str, Register], notes: list[str]) -> ReadRegister:
        """Keep them until the admin has seen what they replace."""
        with self._backend.engine.connect() as connection:
            read = ReadRegister(
                token_urlsafe(16), registers, notes, version_recorded(connection, "register", registers)
            )
        self._backend.read_registers[self._session.user.name] = read
        return read

    def replace_register(self, read: ReadRegister) -> None:
        old = [code for code in self._with_old_codes(read.registers) if code not in read.registers]
        emptied = [Register(county=code, institutions=[]) for code in old]
        self._send([*emptied, *read.registers.values()], read.registers, read.version)

    def _with_old_codes(self, areas: Collection[str]) -> list[str]:
        return [code for area in areas for code in self._geography.codes_of(area)]

    def _check(self, county: str, names: Collection[str], in_county_only: bool) -> None:
        """A name that says where it is applies to the whole prefecture, so a county may correct only its own."""
        with self._backend.engine.connect() as connection:
            directory = self._backend.institutions.directory(connection)
        schools = schools_of(self._session, county).schools if in_county_only else []
        typed = {name for one in schools for name in one.spellings}
        for name in names:
            mention = directory.mention(Case("", "", county, 0, institution=name))
            if not mention or holds_personal_number(name) or split_class(name)[1]:
                raise CardRefusedError("not_a_name")
            as_read = mention.readings[-1]
            meant = directory.nearest(as_read, mention.home, directory.listed(structs.replace(mention, name=as_read)))
            is_here = any(one.county == county for one in meant or [directory.usual(as_read, mention.home)])
            if in_county_only and not (is_here or name in typed):
                raise CardRefusedError("name_elsewhere")

    def _send(self, events: Sequence[NamesEvent], areas: Collection[str], version: int) -> None:
        kind = kind_of(events[0])
        with writing(self._backend.engine) as connection:
            current = version_recorded(connection, kind, areas)
            record_changes(connection, events, self._session.user.name, self._backend.clock(), version, current)
        self._backend.feed.publish([Event(_LOG_KEY, msgspec.json.encode(one), kind.encode()) for one in events])


def _meant(name: str | None, earlier: Sequence[Correction]) -> str:
    """Corrections apply in order, so a merge into a name that was itself merged must go where that one went."""
    if not name:
        raise CardRefusedError("not_a_name")
    for one in reversed(earlier):
        name = one.same_as if one.same_as and spelling(one.name) == spelling(name) else name
    return name
