"""Decides which notices are due, and puts them in the outbox.

A notice falls due on one of three occasions: an event arrives, a silence that held one back ends, or the time to
answer passes. On each, `needs_notice` says whether there is a notice, and the routes say who gets it. An officer's
split or hand-over leaves an escalation at step 0 that is due at once, and so leads to a first notice.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, Literal

from sqlalchemy import ColumnElement, Connection, Row, Select, delete, exists, func, insert, select, update

from detectors.history import WEEK
from detectors.registry import is_regional, quiet_days_of
from schemas.signal import Signal
from stream.audit.columns import decode_signal, encode_signal
from stream.audit.database import OUTAGE, writing
from stream.audit.line_list.episode_cases import EpisodeCases
from stream.audit.line_list.institutions import Institutions
from stream.audit.response.card_store import officers
from stream.audit.response.muting import episodes_to_unmute, mark_released, mute, unmute, was_only_muted
from stream.audit.scope import Scope
from stream.audit.signals.episodes import REPORTABLE_EVENT, URGENT, is_answered, is_member
from stream.audit.signals.membership import episodes_of, key_of
from stream.audit.signals.places import most_precise, placed_signals
from stream.audit.signals.queue import Queue, QueueItem
from stream.audit.tables import episodes, escalations, events, memberships, notices
from stream.config.model import Config
from stream.config.plan import Plan
from stream.notifier.outbox import Outbox, as_routed
from stream.notifier.pacing import REPORT_GRACE, next_report_at
from stream.notifier.wording import ENDED, FALLING, WAVE_KINDS, Circumstances, kind_of

Occasion = Literal["arrival", "end_of_silence", "overdue"]

_ROWS_PER_TRANSACTION = 200
_SECONDS_GROUPED = 1800
"""In an epidemic, a reminder may leave out a school's cases of so long. Other notices wait while they are grouped."""

log = logging.getLogger(__name__)


class DueNotices:
    """A notice that needs an answer has a row in `escalations`, which says when it goes to the next level up."""

    def __init__(self, config: Config, everywhere: Scope, outbox: Outbox) -> None:
        self._config, self._everywhere, self._outbox = config, everywhere, outbox
        self._engine, self._routes = outbox.engine, outbox.routes
        self._round = 0.0
        """When the notices in hand fell due. The schools of a prefecture are grouped once for all of them."""
        self._retimed, self._wave_days = False, quiet_days_of(regional=True, quiet_days=config.quiet_days)

    @cached_property
    def _institutions(self) -> Institutions:
        return Institutions(Plan(self._config, self._everywhere.geography), _SECONDS_GROUPED, lambda: self._round)

    def needs_notice(
        self, connection: Connection, signal: Signal, episode_id: str, occasion: Occasion, now: datetime
    ) -> bool:
        """Whether people are to be notified of this event of an episode now."""
        if not signal.notify:
            return False
        if signal.status == "withdrawn":
            return not was_only_muted(connection, signal)
        if occasion == "arrival":
            return not mute(connection, self._everywhere, [signal], {key_of(signal): episode_id})
        if is_answered(connection, signal):
            return False
        # The audit service may be behind.
        if not (item := self._recorded(connection, signal, episode_id, now)):
            return True
        # What a silence held back is news only while it goes on.
        if not item.episode.stands or (occasion == "end_of_silence" and item.episode.quiet):
            return False
        emptied = set[str]()
        with self._reading_cases(connection) as cases:
            emptied = cases.emptied([item])
        return not emptied

    def record_events(self, connection: Connection, signals: Sequence[Signal], now: datetime) -> None:
        """Store the notices of events that have arrived. An event that was seen before changes nothing."""
        episode_ids = episodes_of(connection, signals)
        for signal in signals:
            episode_id = episode_ids[key_of(signal)]
            needed = self.needs_notice(connection, signal, episode_id, "arrival", now)
            if signal.status == "withdrawn":
                told = self._to_correct(connection, signal) if needed else []
                held = self._reports_awaited(connection, signal, told, now)
                if not needed or self._outbox.add(connection, signal, told, now, Circumstances(episode_id), held=held):
                    _cancel_escalations(connection, signal)
            elif needed:
                self._notify(connection, signal, self._circumstances(connection, signal, episode_id), now)

    def record_timed(self, now: datetime) -> None:
        """Store the notices that have fallen due by the clock."""
        with surviving("Notices that a silence held back cannot be sent"):
            self._for_each(episodes_to_unmute(now), self._on_end_of_silence, now)
        with surviving("Reminders cannot be made"):
            if not self._retimed:
                self._retime()
            overdue = select(escalations.c.id).where(escalations.c.due_at <= now)
            self._for_each(overdue.order_by(escalations.c.due_at, escalations.c.id), self._on_overdue, now)

    def _for_each(self, due: Select[Any], handle: Callable[[Connection, Any, datetime], None], now: datetime) -> None:
        """It runs twice a second, so it takes the writers' lock only if something is due."""
        with self._engine.connect() as connection:
            if not connection.scalar(select(due.exists())):
                return
        self._round = now.timestamp()
        with writing(self._engine) as connection:
            for key in connection.scalars(due.limit(_ROWS_PER_TRANSACTION)).all():
                handle(connection, key, now)

    def _on_end_of_silence(self, connection: Connection, episode_id: str, now: datetime) -> None:
        signal = unmute(connection, self._everywhere, episode_id, now)
        if signal and self.needs_notice(connection, signal, episode_id, "end_of_silence", now):
            self._notify(connection, signal, self._circumstances_now(connection, signal, episode_id, now), now)
            mark_released(connection, signal, episode_id, now)

    def _on_overdue(self, connection: Connection, escalation_id: int, now: datetime) -> None:
        ended = delete(escalations).where(escalations.c.id == escalation_id).returning(escalations)
        if not (escalation := connection.execute(ended).first()):
            return  # An earlier reminder of its episode has covered it.
        try:
            with connection.begin_nested():
                signal = decode_signal(escalation.body)
                episode_id = episodes_of(connection, [signal])[key_of(signal)]
                if self.needs_notice(connection, signal, episode_id, "overdue", now):
                    self._escalate(connection, escalation, episode_id, now)
                elif not is_answered(connection, signal):
                    item = self._recorded(connection, signal, episode_id, now)
                    if item and item.episode.stands and not item.episode.quiet:
                        # Its cases are gone, but may be reported again.
                        self._await_answer(connection, signal, escalation._asdict(), now)
        except OUTAGE:
            raise
        except Exception as error:
            if not is_answered(connection, escalation):
                signal_id, cause = escalation.signal_id, type(error).__name__
                log.error("Signal %s cannot be escalated (%s), so its notice is repeated.", signal_id, cause)
                self._outbox.repeat(connection, signal_id, now)

    def _notify(
        self, connection: Connection, signal: Signal, circumstances: Circumstances, now: datetime, again: bool = False
    ) -> None:
        """Store the notice for the first level, and start the time to answer. A wave needs no answer.

        The time runs from the situation report, if the notice waits for one.
        """
        recipients = self._routes.chain(as_routed(signal, circumstances))[0]
        if is_regional(signal.detector):
            informed = self._know_of_wave(connection, signal, now)
            self._outbox.add(
                connection, signal, [name for name in recipients if name not in informed], now, circumstances
            )
            return
        held = {} if again else self._reports_awaited(connection, signal, recipients, now)
        if self._outbox.add(connection, signal, recipients, now, circumstances, again, held):
            told_at, urgent = min((held.get(name, now) for name in recipients), default=now), signal.detector in URGENT
            self._await_answer(connection, signal, {"step": 1, "told_at": told_at, "single_case": urgent}, told_at)

    def _reports_awaited(
        self,
        connection: Connection,
        signal: Signal,
        recipients: Sequence[str],
        now: datetime,
        is_reminder: bool = False,
    ) -> dict[str, datetime]:
        """When each recipient's next situation report is due, if the notice waits for it. An urgent one never does."""
        goes_at_once = not recipients or signal.detector in URGENT or is_regional(signal.detector)
        if goes_at_once or not self._is_in_wave(connection, signal, now):
            return {}
        same = notices.c.disease == self._everywhere.names.id(signal.disease), notices.c.area == signal.area
        # Growth in a place that has been told of is no reason for a report, nor to a weekly one is a known county.
        waits = {
            "daily": False,
            "as_needed": kind_of(signal) == "escalated" and not is_reminder,
            "weekly": bool(connection.scalar(select(exists().where(*same, *self._logged_lately(now))))),
        }
        wishes = {name: self._routes.recipients[name].situation_report for name in recipients}
        zone = self._config.zone
        return {name: next_report_at(now, zone, waits[wish]) for name, wish in wishes.items() if wish != "never"}

    def _logged_lately(self, now: datetime) -> list[ColumnElement[bool]]:
        """Only the log's copies have `unrouted`, by which they are indexed."""
        return [notices.c.unrouted.in_([False, True]), notices.c.created_at >= now - timedelta(self._wave_days)]

    def _await_answer(self, connection: Connection, signal: Signal, row: dict[str, Any], now: datetime) -> None:
        due_at = now + self._config.notify.time_to_answer(row["single_case"])
        event = {name: getattr(signal, name) for name in ("episode_id", "signal_id", "sequence", "raised_at")}
        connection.execute(insert(escalations), row | event | {"due_at": due_at, "body": encode_signal(signal)})

    def _escalate(self, connection: Connection, escalation: Row[Any], episode_id: str, now: datetime) -> None:
        """Store a reminder for the next level, and start the time to answer again if there is a level above that."""
        signal, placed = decode_signal(escalation.body), list[Signal]()
        if not escalation.step:
            self._notify(
                connection, signal, self._circumstances_now(connection, signal, episode_id, now), now, again=True
            )
            return
        if not escalation.single_case:
            # One reminder, with the latest figures, covers all of an episode's notices.
            own = escalations.c
            its_own = exists().where(is_member(escalations), memberships.c.episode_id == episode_id)
            later = delete(escalations).where(its_own, own.id > escalation.id)
            covered = connection.execute(later.where(~own.single_case).returning(own.id, own.body)).all()
            latest = decode_signal(max(covered).body) if covered else signal
            unanswered, _ = placed_signals(connection, [episode_id])[episode_id]
            # The audit service may be behind.
            signal, placed = latest, most_precise(unanswered or [signal, latest])
        circumstances = self._circumstances_now(connection, signal, episode_id, now)._replace(
            unanswered_for=now - escalation.told_at,
            placed=placed,
            officer=officers(connection, [episode_id]).get(episode_id),
        )
        chain = self._routes.chain(as_routed(signal, circumstances))
        if escalation.step + 1 < len(chain):
            self._await_answer(connection, signal, escalation._asdict() | {"step": escalation.step + 1}, now)
        recipients = chain[min(escalation.step, len(chain) - 1)]
        # One that falls due with the day's report goes in it.
        held = self._reports_awaited(connection, signal, recipients, now - REPORT_GRACE, is_reminder=True)
        self._outbox.add(connection, signal, recipients, now, circumstances, again=True, held=held)

    def _recorded(self, connection: Connection, signal: Signal, episode_id: str, now: datetime) -> QueueItem | None:
        """The episode as the queue has it, led by this signal. None until the audit service has recorded the event."""
        recorded = select(events.c.id).filter_by(signal_id=signal.signal_id, sequence=signal.sequence)
        item = Queue(connection, self._config, self._everywhere, now).find(episode_id)
        return item._replace(lead=signal) if item and connection.scalar(recorded) else None

    def _circumstances(self, connection: Connection, signal: Signal, episode_id: str) -> Circumstances:
        """A hand-over or a merge may have given the episode to another county than the signal's."""
        own = select(episodes.c.area).where(episodes.c.episode_id == episode_id, episodes.c.level == "county")
        elsewhere = episodes.c.area.not_in(self._everywhere.geography.codes_of(signal.area))
        return Circumstances(episode_id, connection.scalar(own.where(elsewhere)))

    def _circumstances_now(
        self, connection: Connection, signal: Signal, episode_id: str, now: datetime
    ) -> Circumstances:
        circumstances = self._circumstances(connection, signal, episode_id)
        if item := self._recorded(connection, signal, episode_id, now):
            with self._reading_cases(connection) as cases:
                circumstances = circumstances._replace(cases_now=cases.current(item))
        return circumstances

    @contextmanager
    def _reading_cases(self, connection: Connection) -> Iterator[EpisodeCases]:
        """A fault in the line list must not stop a notice."""
        with surviving("The cases of a notice cannot be counted"), connection.begin_nested():
            yield EpisodeCases(connection, self._everywhere, self._institutions)

    def _retime(self) -> None:
        """Apply the time to answer that is in force to the stored escalations, since the console goes by it too."""
        own, sent = escalations.c, notices.c
        same = (sent.signal_id == own.signal_id, sent.sequence == own.sequence, sent.step > 0, own.step > 1)
        reminded_at = select(func.max(sent.created_at)).where(*same).scalar_subquery()
        awaited = select(*own["id", "single_case", "told_at", "due_at"], reminded_at).where(own.step > 0)
        with writing(self._engine) as connection:
            for row in connection.execute(awaited).all():
                due_at = (row[-1] or row.told_at) + self._config.notify.time_to_answer(row.single_case)
                if due_at != row.due_at:
                    connection.execute(update(escalations).where(own.id == row.id).values(due_at=due_at))
        self._retimed = True

    def _to_correct(self, connection: Connection, withdrawal: Signal) -> list[str]:
        """The recipients of a withdrawal: those who were notified of the signal, at whatever level."""
        query = select(notices.c.recipient).where(notices.c.episode_id == withdrawal.episode_id).distinct()
        if withdrawal.episode_stands:
            query = query.where(notices.c.signal_id == withdrawal.signal_id)
        notified, always = set(connection.scalars(query)) & self._routes.recipients.keys(), self._routes.always
        if is_regional(withdrawal.detector):
            # The others heard of an overlapping region's wave instead.
            return sorted(notified)
        return sorted(notified.union(always)) if notified.difference(always) else self._routes.chain(withdrawal)[0]

    def _know_of_wave(self, connection: Connection, signal: Signal, now: datetime) -> set[str]:
        """Who has had a notice of an open wave in an overlapping region, at this intensity or a higher one.

        A prefecture's wave and its province's are the same news, which each recipient hears once at each intensity.
        They hear of the peak and the end of those waves that they were told of.
        """
        if signal.phase != "rising":
            told = set(connection.scalars(select(notices.c.recipient).filter_by(episode_id=signal.episode_id)))
            return self._routes.recipients.keys() - told if told else set()
        as_high = notices.c.kind.in_(WAVE_KINDS[WAVE_KINDS.index(kind_of(signal)) :])
        elsewhere = notices.c.area != signal.area, ~_has_notice(FALLING, notices.c.episode_id, after=notices.c.id)
        query = self._notices_of_open_waves(signal, now).where(as_high, *elsewhere)
        overlaps = self._everywhere.geography.overlaps
        return {row.recipient for row in connection.execute(query) if overlaps(row.area, signal.area)}

    def _is_in_wave(self, connection: Connection, signal: Signal, now: datetime) -> bool:
        """Whether a wave of its disease is open in a region that holds its county."""
        own, since = episodes.c, signal.day - timedelta(self._wave_days)
        recorded = select(own.area).where(own.stage == "wave", own.disease == signal.disease, own.last_day >= since)
        recorded = recorded.where(~_has_notice(ENDED, own.episode_id))
        # The audit service may be behind.
        told = self._notices_of_open_waves(signal, now).where(*self._logged_lately(now))
        regions = {*connection.scalars(recorded), *connection.scalars(told)}
        return any(self._everywhere.geography.holds(region, signal.area) for region in regions)

    def _notices_of_open_waves(self, signal: Signal, now: datetime) -> Select[Any]:
        """The area and recipient of each notice of a wave of this signal's disease that is open on its day."""
        if signal.evidence.get("surge"):
            # A surge may be an outbreak in many counties at once, which an older notice of growth does not cover.
            day, days = events.c.day, WEEK
        else:
            day, days = episodes.c.last_day, self._wave_days
        is_open = episodes.c.stands & (day >= signal.day - timedelta(days))
        # What the audit service has yet to record goes by the time of its notice.
        is_open |= day.is_(None) & (notices.c.created_at >= now - timedelta(days))
        later = notices.alias("later")
        same = (later.c[name] == notices.c[name] for name in ("signal_id", "recipient"))
        withdrawn = exists().where(*same, later.c.kind == "withdrawn", later.c.sequence > notices.c.sequence)
        its_event = (events.c.signal_id == notices.c.signal_id) & (events.c.sequence == notices.c.sequence)
        return (
            select(notices.c.area, notices.c.recipient)
            .outerjoin_from(notices, events, its_event)
            .outerjoin(episodes, episodes.c.episode_id == notices.c.episode_id)
            .where(notices.c.kind.in_(WAVE_KINDS), is_open, ~withdrawn, ~_has_notice(ENDED, notices.c.episode_id))
            .where(notices.c.disease == self._everywhere.names.id(signal.disease))
        )


def _has_notice(kind: str, episode_id: ColumnElement[str], after: ColumnElement[int] | int = 0) -> ColumnElement[bool]:
    other = notices.alias()
    return exists().where(other.c.episode_id == episode_id, other.c.kind == kind, other.c.id > after)


def _cancel_escalations(connection: Connection, withdrawal: Signal) -> None:
    """A withdrawn case needs no answer. Other signals do, for as long as their episode has an active signal."""
    if withdrawal.detector == REPORTABLE_EVENT and withdrawal.episode_stands and not withdrawal.notify:
        return  # A signal of another day says the same.
    ended = delete(escalations).where(escalations.c.episode_id == withdrawal.episode_id)
    if withdrawal.episode_stands:
        ended = ended.where(escalations.c.single_case, escalations.c.signal_id == withdrawal.signal_id)
    connection.execute(ended)


@contextmanager
def surviving(failure: str) -> Iterator[None]:
    """Log any error but a database outage, so that other notices still go out. Its text may quote a case."""
    try:
        yield
    except OUTAGE:
        raise
    except Exception as error:
        log.error("%s just now (%s).", failure, type(error).__name__)
