"""Says which institution a name means, from the patient's home, the register, and what people have corrected.

A name that says where it is means one institution. One that does not is settled by the patient's home: among the
register's institutions of that name, or else among those that other recent cards name in full. Names that merely look
alike are never joined.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct

from schemas.case import Case
from schemas.control import NameCorrection
from schemas.geography import Geography, Institution
from schemas.privacy import holds_personal_number
from schemas.settings.classes import split_class
from schemas.settings.names import Home, Level, Name, NameReader, Stage, stage_at
from schemas.settings.words import sound
from schemas.text import spelling

_NAMES_KEPT = 50_000
_NOWHERE = Home("")


class Mention(Struct, frozen=True, cache_hash=True, gc=False):
    """A name as it was read from a card, with the home of that card's patient."""

    name: Name
    home: Home
    corrected_from: Name | None = None

    def stage(self, age: float | None) -> Stage:
        """Of the institution: by its name, or else by the patient's age."""
        return stage_at(age) if self.name.stage == "other" else self.name.stage

    def order(self) -> tuple[str, ...]:
        name, home = self.name, self.home
        return name.words, name.place, name.county or "", name.township or "", home.county, home.township or ""

    @property
    def readings(self) -> tuple[Name, ...]:
        return (self.name, self.corrected_from) if self.corrected_from else (self.name,)


class Identity(NamedTuple):
    """Tells apart the institutions whose names have one key."""

    level: Level
    county: str | None = None
    township: str | None = None
    place: tuple[str, ...] = ()
    registered: Institution | None = None


class Settled(NamedTuple):
    identity: Identity
    others: tuple[Identity, ...] = ()
    """The institutions that the name could mean too."""


class _Candidate(NamedTuple):
    identity: Identity
    name: Name
    location: Home


def catchment(geography: Geography, county: str) -> str:
    """The area within which a school's cases are counted together: the prefecture, or a county that is in none."""
    return geography.parents(county).prefecture or county


def counties_by_catchment(geography: Geography) -> dict[str, list[str]]:
    counties = defaultdict(list)
    for county in geography.counties:
        counties[catchment(geography, county)].append(county)
    return dict(counties)


@lru_cache(maxsize=4)
def directory_of(
    geography: Geography,
    uploaded: tuple[tuple[str, tuple[Institution, ...]], ...] = (),
    corrections: tuple[NameCorrection, ...] = (),
) -> "Directory":
    """One for all the partitions of a process, so that each name is read once."""
    return Directory(geography, dict(uploaded), corrections)


class Directory:
    """It never changes. Make a new one when the register or the corrections do."""

    def __init__(
        self,
        geography: Geography,
        uploaded: Mapping[str, Iterable[Institution]] | None = None,
        corrections: Iterable[NameCorrection] = (),
    ) -> None:
        """A county that is among the `uploaded` has those institutions in place of the geography's."""
        self.geography, uploaded = geography, uploaded or {}
        self._register: dict[str, list[Institution]] = defaultdict(list)
        replaced = set(map(geography.current, uploaded))
        kept = (one for one in geography.institutions if one.county not in replaced)
        for one in (*kept, *(one for own in uploaded.values() for one in own)):
            county, township = geography.current(one.county), one.township and geography.current(one.township)
            self._register[catchment(geography, county)].append(one._replace(county=county, township=township))
        names = Counter((one.county, one.name) for own in self._register.values() for one in own)
        self._shared_names = {name for name in names if names[name] > 1}
        self.counties = counties_by_catchment(geography)
        self._corrections = list(corrections)
        self._catchments: dict[str, _Catchment] = {}
        self._mention = lru_cache(_NAMES_KEPT)(self._read)
        self.usual_titles = lru_cache(_NAMES_KEPT)(self._usual_titles)
        # Each partition that has a county of the prefecture asks about the same card.
        self._mention_on_card = lru_cache(_NAMES_KEPT)(self._read_card)

    def mention(self, case: Case) -> Mention | None:
        """None if the case names no institution."""
        return self._mention_on_card(case.institution, case.county, case.township, case.age, bool(case.class_name))

    def _read_card(
        self, typed: str | None, county: str, township: str | None, age: float | None, has_class: bool
    ) -> Mention | None:
        # An earlier release may have stored a phone number after the name.
        if not typed or holds_personal_number(typed):
            return None
        school, class_name = split_class(typed)
        return self._mention(school, county, township, stage_at(age) if class_name or has_class else "other")

    def village(self, case: Case) -> str:
        return self._of(case.county).reader.village(case.village or "", Home(case.county, case.township))

    def title(self, identity: Identity, name: Name, in_full: bool = False) -> str:
        """A name that tells an institution from the others of its county, or `in_full` from all others."""
        level, county, township, place, registered = identity
        place_name = self.geography.name
        if registered:
            is_shared = (registered.county, registered.name) in self._shared_names
            return place_name(township or "") * is_shared + registered.name
        if place:
            return name.place + name.words if sound(name.place) == place else "".join(place) + name.words
        if level == Level.CITY:
            return "市" * (name.unique_in != Level.CITY) + name.words
        return place_name(township or (county if in_full else None) or "") + name.words

    def _usual_titles(self, mention: Mention) -> list[str]:
        return [self.title(self.usual(one, mention.home), one) for one in mention.readings]

    def listed(self, mention: Mention) -> list["_Candidate"]:
        """The register's institutions whose names have the same key."""
        return self._of(mention.home.county).listed.get(mention.name.key, [])

    def enrolment(self, county: str, stage: str) -> int:
        """Of the county's registered institutions of a stage."""
        return self._of(county).enrolments[county, stage]

    def is_urban(self, county: str) -> bool:
        """Whether it is a district of a city, whose pupils also go to the city's schools."""
        return self.geography.name(county).endswith(("区", "區"))

    def _read(self, school: str, county: str, township: str | None, stage: Stage) -> Mention | None:
        area, home = self._of(county), Home(county, township)
        name = as_read = area.name(school, home if area.may_name_a_place(school) else _NOWHERE, stage)
        for correction, mistaken, meant in area.corrections if as_read else ():
            # What a name without its place means elsewhere is not for this area to say.
            if name and (mistaken.level or self.geography.holds(correction.area, home.county)):
                if not meant and spelling(school) == spelling(correction.name):
                    return Mention(name._replace(key=f"={spelling(school)}", words=f"={spelling(school)}"), home)
                if meant and name._replace(words="") == mistaken._replace(words=""):
                    name = meant
        return name and Mention(name, home, None if name is as_read else as_read)

    def _of(self, county: str) -> "_Catchment":
        if (area := catchment(self.geography, county)) not in self._catchments:
            corrections = [one for one in self._corrections if self.geography.overlaps(one.area, area)]
            self._catchments[area] = _Catchment(self, area, self._register.get(area, []), corrections)
        return self._catchments[area]

    def usual(self, name: Name, home: Home) -> Identity:
        """What a name means where nothing else is known."""
        if name.place:
            is_local = name.level == Level.TOWNSHIP or (not name.level and name.unique_in == Level.TOWNSHIP)
            return Identity(name.level, name.county or (home.county if is_local else None), None, sound(name.place))
        if name.level:
            return Identity(name.level, name.county, name.township)
        if name.words.startswith(("中心", "中学", "小学")) and home.township:
            return Identity(Level.TOWNSHIP, *home)
        is_the_citys = name.stage == "secondary" and name.words.startswith("第") and self.is_urban(home.county)
        is_distinctive = name.unique_in == Level.CITY
        return Identity(Level.CITY) if is_the_citys or is_distinctive else Identity(Level.COUNTY, home.county)

    def nearest(self, name: Name, home: Home, candidates: Iterable[_Candidate]) -> list[Identity]:
        """Those that the name fits best: by distance from the home, and then by being spelt the same."""
        fits = [
            ((distance, one.name.words != name.words and bool(one.identity.registered)), one.identity)
            for one in candidates
            if (distance := self._distance(name, home, one)) is not None
        ]
        best = min((fit for fit, _ in fits), default=None)
        return [identity for fit, identity in fits if fit == best]

    def _distance(self, name: Name, home: Home, candidate: _Candidate) -> int | None:
        """0 in the patient's township, 1 in the county and 2 further off. None if the name cannot mean it."""
        (level, _, _, place, registered), _, (county, township) = candidate
        if name.county not in (None, county) or (name.township and township not in (name.township, None)):
            return None
        if name.place or place:
            return self._distance_by_place(name, home, candidate)
        if not registered and level <= name.level:
            return None
        in_county = name.county or county == home.county
        if name.ranked:
            if name.level:
                return 0 if level == name.level else 2 if registered and name.county and level == Level.CITY else None
            if level == Level.CITY:
                return 1 if self.is_urban(home.county) else None
            if registered and township and township == home.township and name.stage != "secondary":
                return 0
            return 1 if in_county and (level == Level.COUNTY or township == home.township) else None
        if township and township == (name.township or home.township):
            return 0
        if name.unique_in == Level.TOWNSHIP and township and not (name.level and registered):
            return 1 if registered and in_county and not name.words.startswith(("中心", "中学")) else None
        if in_county and level > Level.CITY:
            return 1
        both_urban = self.is_urban(home.county) and (level == Level.CITY or self.is_urban(county))
        return 2 if name.level or in_county or name.unique_in == Level.CITY or both_urban else None

    def _distance_by_place(self, name: Name, home: Home, candidate: _Candidate) -> int | None:
        """Where one of the two starts with a place that the geography lacks."""
        (level, _, _, place, registered), _, location = candidate
        if name.place:
            own = sound(name.place)
            is_same = place and own[-len(place) :] == place[-len(own) :] and name.level in (level, Level.NONE)
            return (
                0 if is_same and (level != Level.TOWNSHIP or location.county == (name.county or home.county)) else None
            )
        # With no suffix, 铁路 in 铁路一小 may be no place at all. A geography with names would have had it.
        if name.level >= (level or Level.COUNTY) or not (level or self.geography.name(home.county) == home.county):
            return None
        if level == Level.TOWNSHIP or (name.unique_in == Level.TOWNSHIP and not registered):
            return 0 if location == home else None
        return 1 if location.county == home.county else None


class Namesakes:
    """The institutions behind the mentions of one key in one catchment."""

    def __init__(self, directory: Directory, recent: Mapping[Mention, int], earlier: Iterable[Mention] = ()) -> None:
        """`recent` has each mention's number of cases. The `earlier` ones are settled too, but settle no other."""
        self.members: dict[Identity, list[Mention]] = defaultdict(list)
        self.slack: dict[Identity, float] = {}
        """How many more cases each can gain before a detector must look at it again."""
        self._directory = directory
        self._settled: dict[Mention, Settled] = {}
        self._named: dict[Identity, _Candidate] = {}
        self._named_in: dict[str, list[_Candidate]] = defaultdict(list)
        self._names = Counter[Name]()
        for mention, cases in recent.items():
            self._names[mention.name] += cases
        # The most exact names come first, since the others are settled among them.
        for mention in sorted(
            recent, key=lambda one: (-one.name.level, len(one.name.place) or 99, -recent[one], one.order())
        ):
            self._add(mention, names_one=True)
        for mention in earlier:
            self.settle(mention)

    def __contains__(self, mention: Mention) -> bool:
        return mention in self._settled

    def settle(self, mention: Mention) -> Settled:
        return self._settled.get(mention) or self._add(mention, names_one=False)

    def admits(self, mention: Mention) -> bool:
        """Take a further case's mention, unless it may name a further institution. Then all must be settled anew."""
        if (mention.name.level or mention.name.place) and mention.name not in self._names:
            return False
        self._names[mention.name] += 1
        if (identity := self.settle(mention).identity) in self.slack:
            self.slack[identity] -= 1
        return True

    def releases(self, mention: Mention) -> bool:
        """Let a case go, unless no other has its name. Then all must be settled anew."""
        self._names[mention.name] -= 1
        return self._names[mention.name] > 0

    def _add(self, mention: Mention, names_one: bool) -> Settled:
        directory, name, home = self._directory, mention.name, mention.home
        usual = directory.usual(name, home)
        if not (found := directory.nearest(name, home, directory.listed(mention))):
            is_local = name.county or (name.unique_in == Level.TOWNSHIP and not (name.level or name.place))
            rivals = self._named_in[name.county or home.county] if is_local else self._named.values()
            found = [one for one in directory.nearest(name, home, rivals) if one != usual]
            found = [usual, *found] if usual in self._named and (name.level or name.place or name.ranked) else found
        is_certain = len(found) == 1 or usual in found
        identity = (usual if usual in found else found[0]) if is_certain else usual
        settled = self._settled[mention] = Settled(identity, tuple(one for one in found if one != identity))
        self.members[identity].append(mention)
        if names_one and not found and (name.level or name.place):
            location = Home(name.county or home.county, name.township or (home.township if name.place else None))
            self._named[usual] = _Candidate(usual, name, location)
            self._named_in[location.county].append(self._named[usual])
        return settled


class _Catchment:
    """What is known of the names in one prefecture."""

    def __init__(
        self, directory: Directory, area: str, register: list[Institution], corrections: list[NameCorrection]
    ) -> None:
        geography = directory.geography
        self.reader = NameReader(geography, directory.counties.get(area, []))
        self.name = lru_cache(_NAMES_KEPT // 2)(self.reader.institution)
        self.may_name_a_place = lru_cache(_NAMES_KEPT // 2)(self.reader.may_name_a_place)
        self.listed: dict[str, list[_Candidate]] = defaultdict(list)
        self.enrolments = Counter[tuple[str, str]]()
        for one in register:
            location = Home(one.county, one.township)
            if name := self.reader.institution(one.name, location):
                level = name.level or directory.usual(name, location).level
                identity = Identity(level, one.county, one.township, sound(name.place), one)
                self.listed[name.key].append(_Candidate(identity, name, location))
                self.enrolments[one.county, name.stage] += one.enrolment or 0
        self.corrections: list[tuple[NameCorrection, Name, Name | None]] = []
        for correction in corrections:
            home = Home(correction.area)
            if mistaken := self.reader.institution(correction.name, home):
                meant = self.reader.institution(correction.same_as, home) if correction.same_as else None
                self.corrections.append((correction, mistaken, meant))
