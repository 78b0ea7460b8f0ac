"""Reads a report from a message as its source wrote it: in any envelope, with its own names and dates."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache, partial
from typing import Any

from schemas.report import InvalidReportError, Report
from schemas.text import is_unknown, spelling
from stream.config.plan import Plan
from stream.engine.intake.envelopes import DELETED_MARK, Contents, Fields, decode, unwrap
from stream.spelling import front_end, national, values
from stream.spelling.dates import UNCLEAR_DATE, DateOrder, parse_moment, parse_time, readings_of, tidy
from stream.spelling.fields import OPTIONAL_DATES, REPORT, REQUIRED, disease_of, message_id, parse_report

_DATES = ("reported_at", *OPTIONAL_DATES, *national.TIMES)
_NAMES = {**REPORT, **national.COLUMNS}
_NATIONAL_NAMES = frozenset(national.COLUMNS)
_USUAL_NAMES, _CARD_NAMES = (
    {field: [*map(spelling, names.split("|"))] for field, names in table.items()}
    for table in (_NAMES, front_end.with_names(_NAMES))
)
_EPOCH_DAYS = range(10_000, 36_526)
"""The years 1997 to 2069. As a spreadsheet's serial numbers, they would be dates before 2000."""
_LATEST_MICROSECONDS = 4e15
_LAYOUTS_KEPT = 128


Reading = tuple[Report | None, list[InvalidReportError], str | None]
"""The report, what was wrong with the details that it does without, and the id of a case whose row is gone."""


class ReportReader:
    def __init__(self, plan: Plan) -> None:
        self._zone, self._feed = plan.config.zone, plan.config.feed
        self._diseases, self._secret = plan.diseases, plan.config.patient_secret
        self._geography = plan.geography
        # A mapping may lead into a change event's row, as it had to before such events were opened.
        self._paths = [
            (name, path)
            for name, whole in self._feed.fields.items()
            for path in dict.fromkeys((whole.removeprefix("data.").removeprefix("after."), whole))
        ]
        # A source sends the same keys every time, so they are matched to fields once.
        self._layout_of = lru_cache(_LAYOUTS_KEPT)(lambda keys: (self._match_keys(keys), front_end.is_card(keys)))

    def read(self, message: Any) -> Reading:
        """From decoded JSON. It raises InvalidReportError."""
        contents = unwrap(message)
        old_id = None if contents.before is None else self._case_id(contents.before)
        if contents.row is None:
            if contents.may_be_key and "disease" not in self._values(contents.before or {})[0]:
                old_id = self._case_in(contents.before or {})
            if contents.before is not None and not old_id:
                problem = "is missing from a delete event. Make it the primary key, or set REPLICA IDENTITY FULL"
                raise InvalidReportError("missing_field", "case_id", problem)
            return None, [], old_id
        faults: list[InvalidReportError] = []
        fields = self._fields(contents, faults)
        try:
            report, dropped = parse_report(fields, self._zone, self._diseases, self._geography, self._secret)
        except InvalidReportError as error:
            raise next((fault for fault in faults if fault.field == error.field), error) from None
        for fault in faults:
            if fault.field in ("reported_at", *national.TIMES):
                raise fault
        if dropped:
            explained = {fault.field for fault in faults}
            faults += [error for error in dropped if error.field not in explained]
        return report, faults, old_id if old_id != report.case_id else None

    def known_fields(self, message: Any) -> Fields:
        """Our fields of a message that may be invalid, as bytes or decoded. The others may hold a name."""
        try:
            contents = unwrap(decode(message) if isinstance(message, bytes) else message)
        except InvalidReportError:
            return {}
        fields = self._fields(contents, [])
        return {name: fields[name] for name in Report.__struct_encode_fields__ if name in fields}

    def disease_in(self, message: Any) -> str:
        """The id of the disease that it names. It raises InvalidReportError."""
        return disease_of(self._values(unwrap(message).row or {})[0].get("disease"), self._diseases)

    def case_in_key(self, key: bytes | None) -> str | None:
        """The case that the key of one of Kafka Connect's messages names, if it surely names one."""
        with suppress(InvalidReportError):
            return self._case_in(unwrap(decode(key)).row or {})
        return None

    def _case_in(self, key: Fields) -> str | None:
        """A table whose primary key is `id` may have its case ids in another column."""
        is_mapped = any(("case_id", column) in self._paths for column in key)
        return self._case_id(key) if is_mapped or not {"id", "编号"} & set(map(spelling, key)) else None

    def _case_id(self, row: Fields) -> str | None:
        with suppress(KeyError, InvalidReportError):
            found, _, is_card = self._values(row)
            return self._own_id(found, is_card)
        return None

    def _own_id(self, found: Fields, is_card: bool) -> str | None:
        given = message_id(found["case_id"])
        if given and "identity_number" in found and is_card:
            return front_end.case_id(given, found["identity_number"], self._secret)
        return given

    def _amendments(self, found: Fields, faults: list[InvalidReportError]) -> Fields:
        """Of a card of the front-end software."""
        changes = front_end.amended(found, self._diseases, self._secret)
        try:
            changes["case_id"] = self._own_id(found, is_card=True) if "case_id" in found else None
        except InvalidReportError as error:
            changes["case_id"] = None
            faults.append(error)
        return changes

    def _age(self, born: Any, reported_at: datetime, zoneless: bool) -> float | None:
        """Unlike the other dates, one of birth may be any number of days or milliseconds before or after 1970."""
        if type(born) is int and abs(born) < _LATEST_MICROSECONDS and not 19_000_000 < born < 21_000_000:
            per_second = 1 / 86_400 if abs(born) < _EPOCH_DAYS.stop else 1e3 if abs(born) < 4e12 else 1e6
            moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=round(born / per_second))
            born = moment.isoformat() if not zoneless and per_second > 1 else str(moment.date())
        day = self._moment("age", born, zoneless)
        return front_end.age(day.date(), reported_at.date()) if day else None

    def _fields(self, contents: Contents, faults: list[InvalidReportError]) -> Fields:
        """The row under our names. A date that cannot be read stays as it is, and adds to `faults`."""
        fields, keys, is_card = self._values(contents.row or {})
        if is_card:
            changes = self._amendments(fields, faults)
            fields, keys = fields | changes, keys | dict.fromkeys(changes, keys.get("diagnosis_date", ""))
            fields.pop("identity_number", None)
        for name in filter(fields.__contains__, _DATES):
            if (value := fields[name]) is not None:
                try:
                    fields[name] = self._moment(name, value, keys[name] in contents.zoneless)
                except InvalidReportError as error:
                    faults.append(error)
        if "birth_date" in fields and fields.get("age") is None and isinstance(fields.get("reported_at"), datetime):
            try:
                zoneless = keys["birth_date"] in contents.zoneless
                fields["age"] = self._age(fields["birth_date"], fields["reported_at"], zoneless)
            except InvalidReportError as error:
                faults.append(error)
        if not _NATIONAL_NAMES.isdisjoint(fields):
            fields |= national.derived_fields(fields, faults)
        return fields

    def _values(self, row: Fields) -> tuple[Fields, dict[str, str], bool]:
        """Each field's value, its key, and whether the row is a card. The setting wins over the usual names."""
        keys, is_card = self._layout_of(tuple(row))
        found = {name: row[key] for name, key in keys.items()}
        for name, path in self._paths:
            with suppress(KeyError, TypeError):
                value: Any = row
                for key in [path] if path in row else path.split("."):
                    value = value[key]
                found[name], keys = value, keys | {name: path}
        return found, keys, is_card

    def _match_keys(self, keys: tuple[str, ...]) -> dict[str, str]:
        """As in a file's header, except that a report in our own format keeps the meaning of its names."""
        found = {name: name for name in keys if name in REPORT} if set(REQUIRED) <= set(keys) else {}
        taken = {*found, *(path for _, path in self._paths), DELETED_MARK}
        free = {spelling(key[:200]): key for key in keys if key not in taken}
        for field, usual in (_CARD_NAMES if front_end.is_card(keys) else _USUAL_NAMES).items():
            wanted = [spelling(field)] if self._feed.fields.get(field) == "" else usual
            if field not in found and (name := next((name for name in wanted if name in free), None)):
                found[field] = free.pop(name)
        if set(REQUIRED) <= set(keys) or any(("county", key) in self._paths for key in keys):
            found.pop("address_code", None)
        return found

    def _moment(self, name: str, value: Any, zoneless: bool) -> datetime | None:
        # Without the hyphen, epoch milliseconds could pass for a time in the basic format of ISO 8601.
        if type(value) is str and value[4:5] == "-":
            try:
                return parse_time(name, value, self._zone)
            except InvalidReportError:
                pass
        if is_unknown(text := tidy(values.unwrap(str(value)))):
            return None
        if text.isascii() and text.isdecimal() and int(text) in _EPOCH_DAYS:
            moment = datetime(1970, 1, 1) + timedelta(int(text))
        else:
            moment = parse_moment(name, text, partial(self._order, name, text))
        return parse_time(name, moment.replace(tzinfo=None) if zoneless and type(value) is int else moment, self._zone)

    def _order(self, name: str, text: str) -> DateOrder:
        """As set, or else the only one in which the date exists."""
        if self._feed.date_order:
            return self._feed.date_order
        readings = readings_of(match.groups()) if (match := UNCLEAR_DATE.match(text)) else {}
        if len(set(readings.values())) > 1:
            raise InvalidReportError("invalid_date", name, "may be day first or month first. Set feed.date_order")
        return next(iter(readings), "dmy")
