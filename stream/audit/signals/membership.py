"""Gives each place or grave case that was notified an episode of its own in the record.

The engine has one episode for a disease in an area, and its id is on every event. That is the parent. The first place
keeps the parent's id, and a further place or case gets another. The notifier and the audit service read each event
separately. Whichever comes first decides where it belongs, and stores that. An officer can change it afterwards.
"""

from collections import defaultdict
from collections.abc import Sequence
from hashlib import blake2b
from typing import Any

from sqlalchemy import ColumnElement, Connection, insert, select, update

from schemas.signal import Signal, names_an_institution
from stream.audit.columns import stored_code
from stream.audit.signals.episodes import CASE, SINGLE_CASE, summarise
from stream.audit.tables import memberships

EventKey = tuple[str, int]
"""A signal's id and the event's sequence."""

_MARKED_CASES = 5
"""A school may be renamed between two signals, but the later one still has the earlier one's latest cases."""

_Member = dict[str, Any]


def key_of(signal: Signal) -> EventKey:
    return signal.signal_id, signal.sequence


def listed_ids(signal: Signal) -> list[str]:
    """The cases that its own evidence names, the latest last."""
    ids = signal.evidence.get("case_ids")
    if isinstance(ids, list):
        return list(map(str, ids))
    return [signal.subject] if signal.detector == SINGLE_CASE and signal.subject else []


def episodes_of(connection: Connection, signals: Sequence[Signal]) -> dict[EventKey, str]:
    """The id of each event's episode in the record. An event that is new is placed now, so call it in a writer."""
    schools = [signal.places[0] for signal in signals if names_an_institution(signal.places)]
    # In an epidemic, one episode of the engine has hundreds of schools, and each has an event a day.
    nearby = memberships.c.place.in_(schools) | memberships.c.place.startswith(CASE)
    families = _families(connection, signals, nearby) if len(schools) == len(signals) else None
    if families is None or not all(_is_placed_by(one, families[stored_code(one.episode_id)]) for one in signals):
        families = _families(connection, signals)
    found, new, groups = {}, [], []
    for signal in signals:
        family, key = families[stored_code(signal.episode_id)], (stored_code(signal.signal_id), signal.sequence)
        if key not in family:
            family[key] = member = _new_member(signal, list(family.values()))
            new.append(member)
            groups += [member] * _is_group(signal)
        found[key_of(signal)] = family[key]["episode_id"]
    if new:
        connection.execute(insert(memberships), new)
    for group in groups:
        _gather(connection, group)
    return found


def _families(
    connection: Connection, signals: Sequence[Signal], *conditions: ColumnElement[bool]
) -> dict[str, dict[EventKey, _Member]]:
    """The stored events of each of their episodes in the engine, in order."""
    families: dict[str, dict[EventKey, _Member]] = defaultdict(dict)
    stored = select(memberships).where(memberships.c.parent_id.in_({one.episode_id for one in signals}), *conditions)
    for row in connection.execute(stored.order_by(memberships.c.id)):
        families[row.parent_id][row.signal_id, row.sequence] = row._asdict()
    return families


def _is_placed_by(signal: Signal, of_its_school: dict[EventKey, _Member]) -> bool:
    """Whether no other event can matter to its place: it is stored already, or goes on with its school's."""
    if (stored_code(signal.signal_id), signal.sequence) in of_its_school:
        return True
    goes_on = signal.status == "raised" and not signal.evidence.get("new_place") and len(signal.places) == 1
    return goes_on and any(signal.places[0] in one["marks"] for one in of_its_school.values())


def _is_group(signal: Signal) -> bool:
    """Whether it is the one notice of a day's frequent single cases."""
    return "grouped_cases" in signal.evidence


def _new_member(signal: Signal, earlier: Sequence[_Member]) -> _Member:
    raised, single = signal.status == "raised", signal.detector == SINGLE_CASE
    cases, places = [CASE + one for one in listed_ids(signal)], [] if single else list(signal.places)
    of_one_case = bool(cases) and (single or len(cases) == signal.count == 1)
    place = cases[-1] if of_one_case else places[0] if places else ""
    member = {
        "signal_id": stored_code(signal.signal_id),
        "sequence": signal.sequence,
        "parent_id": signal.episode_id,
        "place": place,
        "marks": [*places, *(cases if single else cases[-_MARKED_CASES:])] if raised else [],
        "told": raised and signal.notify,
        "joined_at": signal.raised_at,
        "answered_at": None,
    }
    if not earlier:
        return member | dict.fromkeys(("own_id", "episode_id"), stored_code(signal.episode_id))
    is_news = member["told"] and (single or bool(signal.evidence.get("new_place")))
    if not raised:
        same = [one for one in earlier if one["signal_id"] == member["signal_id"]]
    else:
        same = [one for one in earlier if one["place"] == place and of_one_case and not _is_group(signal)]
    like = same[-1] if same else None if is_news else _most_alike(signal, {*places}, {*cases}, earlier)
    if like:
        return member | {"own_id": like["own_id"], "episode_id": like["episode_id"]}
    first, digest = earlier[0], blake2b(repr(key_of(signal)).encode(), digest_size=4).hexdigest()
    own_id = stored_code(f"{signal.episode_id}-{digest}") if is_news or place else first["own_id"]
    # The first place that is named only says where a rise of the whole area is, if nobody has answered for that yet.
    locates = not single and not any(one["answered_at"] or (one["told"] and one["place"]) for one in earlier)
    return member | {"own_id": own_id, "episode_id": own_id if is_news and not locates else first["episode_id"]}


def _most_alike(signal: Signal, places: set[str], cases: set[str], earlier: Sequence[_Member]) -> _Member | None:
    """The latest event with one of its places, or else one of its cases. One that was notified goes first."""
    schools = signal.evidence.get("explained_by")
    places = places.union(map(str, schools)) if isinstance(schools, list) else places

    def likeness(one: _Member) -> tuple[bool, bool, int]:
        shared = len(places.intersection(one["marks"]))
        return shared > 0, one["told"], shared

    wanted = places | cases
    return max((one for one in reversed(earlier) if not wanted.isdisjoint(one["marks"])), key=likeness, default=None)


def _gather(connection: Connection, group: _Member) -> None:
    """Cases that share a notice share an episode. They came before it, and had none of their own."""
    own = memberships.c
    its_cases = (own.parent_id == group["parent_id"], own.place.in_(group["marks"]), ~own.told)
    left = set(connection.scalars(select(own.episode_id).where(*its_cases)))
    moved = {name: group[name] for name in ("own_id", "episode_id")}
    connection.execute(update(memberships).where(*its_cases, own.own_id != own.episode_id).values(moved))
    summarise(connection, {*left, group["episode_id"]})
