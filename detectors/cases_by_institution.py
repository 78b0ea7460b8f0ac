"""A prefecture's recent cases by school or workplace, wherever the patients live and however the name is typed."""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from functools import cached_property
from itertools import chain, groupby
from operator import attrgetter, itemgetter
from typing import Any, cast

from detectors.cases_by_setting import CasesBySetting, Days, Setting, commonest, normalised, subject_of
from schemas.case import Case, Day
from schemas.settings.classes import class_key, split_class
from schemas.settings.directory import Directory, Identity, Mention, Namesakes
from schemas.settings.names import Stage

NAMING_DAYS = 35
"""A name with no place is settled among the names on the cards of so many days, and so is a school's county."""

_LONGEST_LOOKBACK = 150
_SETTLED_AT = 10
"""From so many cases on, a school that is placed by its pupils' homes moves only to a county with twice as many."""
_MOST_SPELLINGS = 12
_county, _institution = attrgetter("county"), attrgetter("institution")


def class_of(case: Case) -> str | None:
    """As it was typed, in its own field or after the school's name."""
    return case.class_name or split_class(case.institution or "")[1]


def homes_of(cases: Iterable[Case]) -> Counter[str]:
    return Counter(map(_county, cases))


class InstitutionSetting(Setting):
    """One institution, as of a day."""

    def __init__(
        self, day: Day, cases: Days, identity: Identity, namesakes: Namesakes, index: "CasesByInstitution"
    ) -> None:
        super().__init__("institution", day, cases, namesakes.members[identity])
        self.identity, self.namesakes, self._directory = identity, namesakes, index.directory
        self._keys_by_subject = index.keys_by_subject
        self._classes: dict[int, dict[str, list[Case]]] = {}
        self._spellings: dict[int, list[tuple[str, Mention, int]]] = {}
        self.county = identity.county or self._where_most_live()

    @cached_property
    def stage(self) -> Stage:
        """By its name, or else by its patients' ages."""
        mention = next(iter(cast(set[Mention], self._variants)))
        if mention.name.stage != "other":
            return mention.name.stage
        return cast(Stage, commonest(mention.stage(case.age) for case in self.cards(_LONGEST_LOOKBACK)))

    def classes(self, days: int) -> dict[str, list[Case]]:
        """The patients of each class, by its key, the largest first."""
        if days not in self._classes:
            by_class = defaultdict(list)
            for case in self.patients(days):
                by_class[class_key(class_of(case))].append(case)
            by_class.pop("", None)
            self._classes[days] = dict(sorted(by_class.items(), key=lambda item: (-len(item[1]), item[0])))
        return self._classes[days]

    def may_be(self, mention: Mention) -> bool:
        names = (one.name for one in cast(set[Mention], self._variants))
        return any(one.key == mention.name.key for one in names) and mention.name.township in (
            None,
            self.identity.township,
        )

    def subjects(self, days: int) -> list[str]:
        directory, typed = self._directory, self._typed(days)
        mentions = Counter[Mention]()
        for _, mention, cards in typed:
            mentions[mention] += cards
        words = max(mentions, key=lambda one: (mentions[one], one.order())).name
        names = [directory.title(self.identity, words)]
        for mention in mentions:
            names += directory.usual_titles(mention)
        # An earlier release took each spelling for an institution of its own.
        names += [text for text, _, _ in typed]
        subjects = list(dict.fromkeys(subject_of("institution", normalised(name)) for name in dict.fromkeys(names)))
        for subject in subjects:
            self._keys_by_subject[subject].add(words.key)
        return subjects

    def evidence(self, days: int) -> dict[str, Any]:
        spellings, levels, uncertain = Counter[str](), Counter[str](), defaultdict(set)
        for text, mention, cards in self._typed(days):
            spelling = split_class(text)[0]
            spellings[spelling] += cards
            levels[spelling] = bool(mention.name.level)
            for other in self.namesakes.settle(mention).others:
                uncertain[spelling].add(self._directory.title(other, mention.name, in_full=True))
        ordered = sorted(spellings, key=lambda one: (-spellings[one], one))
        registered, classes = self.identity.registered, list(self.classes(days).values())
        evidence = {
            "kind": "institution",
            "name": registered.name
            if registered
            else max(ordered, key=lambda one: (levels[one], sum(map(str.isalnum, one)))),
            "within": None,
            "spellings": {one: spellings[one] for one in ordered[:_MOST_SPELLINGS]},
            "could_be": {one: sorted(uncertain[one])[:_MOST_SPELLINGS] for one in sorted(uncertain)[:_MOST_SPELLINGS]},
            "located_by": "register" if registered else "name" if self.identity.county else "homes",
            "home_counties": dict(homes_of(self.patients(days)).most_common()),
            "classes": {commonest(map(class_of, own)): len(own) for own in classes[:_MOST_SPELLINGS]},
        }
        if len(classes) == 1 and len(classes[0]) == len(self.patients(days)):
            evidence["class"] = commonest(map(class_of, classes[0]))
        return evidence | ({"institution_id": registered.id} if registered and registered.id else {})

    def _typed(self, days: int) -> list[tuple[str, Mention, int]]:
        """Each text on its cards with what it means, and the number of those cards, in a fixed order."""
        if days not in self._spellings:
            texts: dict[Mention, list[str]] = defaultdict(list)
            for day in self._days(days):
                for mention, cases in self._cases[day].items():
                    if mention in self._variants:
                        texts[mention] += map(_institution, cases.values())
            in_order = sorted(texts, key=Mention.order)
            typed = [(text, mention, n) for mention in in_order for text, n in Counter(texts[mention]).items()]
            self._spellings[days] = sorted(typed, key=itemgetter(0))
        return self._spellings[days]

    def _where_most_live(self) -> str:
        """It goes day by day, so that an outbreak does not pass back and forth between two counties."""
        homes, county = Counter[str](), ""
        for _, cases in groupby(self.patients(NAMING_DAYS) or self.cards(_LONGEST_LOOKBACK), attrgetter("day")):
            lead = 2 if homes.total() >= _SETTLED_AT else 1
            homes.update(map(_county, cases))
            most = min(homes, key=lambda one: (-homes[one], one))
            county = most if homes[most] > lead * homes[county] else county
        self.recheck_after(homes[county] - max((homes[one] for one in homes if one != county), default=0))
        return county


class CasesByInstitution(CasesBySetting):
    """A case's key is that of its institution's name, and its variant is its `Mention`."""

    def __init__(self, directory: Directory, cases: Iterable[Case] = ()) -> None:
        self._totals: dict[Day, dict[Stage, Counter[str]]] = defaultdict(lambda: defaultdict(Counter))
        self._namesakes: dict[Hashable, dict[Day, Namesakes]] = defaultdict(dict)
        self._made: dict[Hashable, dict[tuple[Day, Identity], InstitutionSetting]] = defaultdict(dict)
        """Kept until their key's cases change, since each has worked something out from all of them."""
        self._sums: dict[tuple[Stage, Day, int], Counter[str]] = {}
        self.directory = directory
        self.keys_by_subject: dict[str, set[Hashable]] = defaultdict(set)
        """Of the subjects that have been given out since the last close."""
        super().__init__("institution", directory, cases)

    def cards_of_stage(self, stage: Stage, last: Day, days: int) -> Mapping[str, int]:
        """By home county, in all institutions of that stage."""
        if (stage, last, days) not in self._sums:
            cards = self._sums[stage, last, days] = Counter[str]()
            for day in self._totals.keys() & range(last - days + 1, last + 1):
                cards.update(self._totals[day][stage])
        return self._sums[stage, last, days]

    def find(self, typed: str, county: str, day: Day, days: int = NAMING_DAYS) -> list[InstitutionSetting]:
        """The county's institutions with a case in so many days that a name, or a signal's subject, may mean."""
        mention = self._directory.mention(Case("", "", county, day, institution=typed))
        present = cast(list[InstitutionSetting], self.present(day, days))
        own = [one for one in present if one.county == county]
        spelt = (typed, subject_of("institution", normalised(typed)))
        exact = [one for one in own if one.subjects(days)[0] in spelt or one.evidence(days)["name"] == typed]
        return exact or [one for one in own if mention and one.may_be(mention)]

    def mark_checked(self) -> None:
        for setting in cast(Iterable[InstitutionSetting], chain(*self._gaining.values())):
            setting.namesakes.slack[setting.identity] = setting.slack
        super().mark_checked()

    def forget_namesakes(self) -> None:
        """Have every name settled anew, so that a close does not depend on the order in which the cases came."""
        self._namesakes.clear()
        self._made.clear()
        self.keys_by_subject.clear()
        self._gaining.clear()

    def _place(self, case: Case) -> tuple[Hashable, Hashable] | None:
        mention = self._directory.mention(case)
        return (mention.name.key, mention) if mention else None

    def _note(self, case: Case, key: Hashable, variant: Any, change: int) -> None:
        super()._note(case, key, variant, change)
        self._totals[case.day][variant.stage(case.age)][case.county] += change
        self._sums.clear()
        self._made.pop(key, None)
        if case.day not in self._keys_on:
            del self._totals[case.day]
        if by_day := self._namesakes.get(key):
            for day in [day for day in by_day if day >= case.day]:
                namesakes = by_day[day]
                if case.died or not (namesakes.admits if change > 0 else namesakes.releases)(variant):
                    del by_day[day]

    def _keys_of(self, places: Collection[str], county: str, day: Day) -> Collection[Hashable]:
        if not all(place in self.keys_by_subject for place in places):
            for setting in self.present(day, NAMING_DAYS):
                if setting.county == county:
                    setting.subjects(NAMING_DAYS)
        # This also enters those that were not found, so that they are not sought again.
        return set[Hashable]().union(*(self.keys_by_subject[place] for place in places))

    def _changed_settings(self, key: Hashable, day: Day) -> Iterable[Setting]:
        variants: Collection[Any] = self._changed[key]
        if known := self._namesakes[key].get(day):
            variants = [one for one in variants if one in known and known.slack.get(known.settle(one).identity, 0) <= 0]
        return self._settings(key, day, variants) if variants else ()

    def _settings(self, key: Hashable, day: Day, variants: Collection[Any]) -> Iterable[Setting]:
        cases = self._cases[key]
        if day not in (by_day := self._namesakes[key]):
            recent, earlier = Counter[Mention](), set[Mention]()
            for one in cases.keys() & range(day - _LONGEST_LOOKBACK, day + 1):
                if one > day - NAMING_DAYS:
                    for mention, own in cases[one].items():
                        recent[mention] += len(own)
                else:
                    earlier.update(cases[one])
            by_day[day] = Namesakes(self._directory, recent, earlier)
        namesakes = by_day[day]
        identities = {namesakes.settle(mention).identity for mention in variants if mention in namesakes}
        ordered = (
            sorted(identities, key=lambda one: min(map(Mention.order, namesakes.members[one])))
            if len(identities) > 1
            else identities
        )
        made = self._made[key]
        for identity in identities:
            if (day, identity) not in made:
                made[day, identity] = InstitutionSetting(day, cases, identity, namesakes, self)
        return [made[day, identity] for identity in ordered]
