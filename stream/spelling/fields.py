"""The one table of a report's fields: the usual names of each, its fillers, and how its value is read.

`parse_report` applies the table to one message, and the file reader applies it to whole columns.
A new field is a line in the table and an attribute of Report.
"""

import re
from collections.abc import Callable, Container, Hashable, Mapping
from contextlib import suppress
from datetime import datetime, tzinfo
from functools import lru_cache, partial
from operator import call, not_
from typing import Any, Literal, NamedTuple

from schemas.diseases import DISEASES, LISTED_NAMES, DiseaseNames
from schemas.diseases.version_1 import listed_in_version_1
from schemas.geography import NO_GEOGRAPHY, UNKNOWN_AREA, Geography
from schemas.privacy import holds_personal_number, is_personal_id, pseudonym, without_personal_numbers
from schemas.report import MAX_TEXT_LENGTH, REPORT_VERSION, InvalidReportError, Report
from schemas.text import is_empty, is_unknown, names_no_setting, spelling
from stream.spelling import values
from stream.spelling.dates import parse_time
from stream.spelling.values import Parse, as_cell, invalid, parse_cell

Names = Mapping[str, str]
"""For each field its usual names, the likeliest first, separated by `|`."""

MAX_ONSET_DAYS = 731
"""An onset or a diagnosis further than this from its report is a default, a date of birth or a slip, and is dropped."""
FAR_ONSET = "is more than two years from reported_at"
LATER_VERSION = f"is not {REPORT_VERSION}"
NO_PLACE = "does not name a place"

_DATE_LIKE = re.compile(r"(?:\D*\d){4}").match
_NO_DATE = re.compile(r"(?<!\d)(?:0000|0001|1899|1900|1970|9999)(?:0[01]0[01]|123[01])?(?![\d.])").search
"""What databases and spreadsheets hold in place of an empty date."""
_END_OF_TIME = re.compile(r"2932896|2958465|253402\d{6,}|2147483647|9223372\d{12}").fullmatch
"""9999-12-31 as epoch days, as a spreadsheet's serial number and as an epoch time, and PostgreSQL's `infinity`."""


def area(name: str, cell: str) -> str:
    """The code or the name of a county or a township."""
    # TB may be a place. So may A01 and Marburg, which the oldest list of names lacks.
    if len(cell.encode(errors="replace")) > 3 and not cell.isdecimal() and listed_in_version_1(cell):
        raise invalid(name, "holds a disease, so the row's cells seem to have moved")
    code = values.code(name, cell)
    # Eleven digits alone may be a code, as those of the census tracts of the United States are.
    if holds_personal_number(code) and not re.fullmatch(r"\d{11}", code):
        raise invalid(name, "looks like a phone number or an identity number")
    return code


def county(name: str, cell: str) -> str:
    """Areas that are numbered may start at 0 or 000, so only six zeros or more are a filler."""
    if is_unknown(cell) or re.fullmatch(r"[\W_]+|0{6,}", code := area(name, cell)):
        raise invalid(name, NO_PLACE)
    return code


def read_county(cell: str, grave: bool, parse: Parse = county) -> tuple[str, InvalidReportError | None]:
    """The county, and why it is the area `unknown`, if it is. It raises InvalidReportError.

    A county that is said to be unknown is that area. So is any of a grave case that is missing or in doubt.
    """
    try:
        code = _required("county", parse_cell("county", cell, parse, FIELDS["county"].is_filler))
    except InvalidReportError as error:
        if not (grave or str(error).endswith(NO_PLACE)):
            raise
        return UNKNOWN_AREA, error.with_traceback(None)
    return (UNKNOWN_AREA, invalid("county", NO_PLACE)) if grave and not code.strip("0") else (code, None)


def disease(diseases: DiseaseNames, name: str, cell: str) -> str:
    """An unknown name is kept as it is, so one with a personal number in it is read only if the rest is known."""
    if not holds_personal_number(cell := values.exact_code(name, cell)):
        return diseases.id(cell)
    if (found := diseases.id(without_personal_numbers(cell))) not in DISEASES:
        raise invalid(name, "looks like a phone number or an identity number")
    return found


def version(name: str, cell: str) -> int:
    """Only a later version has the reason `unknown_version`: its fields may mean something else."""
    number = re.fullmatch(r"[vV]?(\d+(?:\.\d+)?(?:[eE]\+?\d+)?)(?:\.\d+)*", cell[:MAX_TEXT_LENGTH])
    if number and float(number[1]) > REPORT_VERSION:
        raise InvalidReportError("unknown_version", name, LATER_VERSION)
    if not number or float(number[1]) != REPORT_VERSION:
        raise invalid(name, "is not the number of a version")
    return REPORT_VERSION


def patient_id(secret: str | None, name: str, cell: str) -> str:
    """A phone or identity number becomes a pseudonym under the site's secret. With no secret it is left out."""
    if not is_personal_id(found := values.code(name, cell)):
        return found
    if not secret:
        raise invalid(name, "looks like a phone number or an identity number")
    return pseudonym(found, secret)


def identity_number(secret: str, name: str, cell: str) -> str:
    """The pseudonym for the number of any identity document."""
    return pseudonym(values.code(name, cell), secret)


def _names_no_patient(text: str) -> bool:
    """Taken for an id, a row of zeros or nines would make one patient of many."""
    return is_unknown(text) or bool(re.fullmatch(r"0+|-1|9{3,}|(\d)\1{5,}x?", text))


def _died(name: str, cell: str) -> Any:
    """A flag, or the date of death, which is all that the national card has."""
    if _DATE_LIKE(cell[:40]):
        cell = cell.removesuffix(".0")
        return None if _NO_DATE(cell[:10]) or _END_OF_TIME(cell) or cell.startswith(("-", "+")) else True
    return _outcome(name, cell)


_outcome = values.yes_or_no("died dead death deceased 死亡", "alive survived recovered 存活 痊愈 治愈")
_severe = values.yes_or_no("severe critical 重症 危重 危重症", "mild moderate 轻症 非重症")
_imported = values.yes_or_no(
    "imported 输入 输入病例 境外输入 境外输入病例 境内输入 境外移入", "local indigenous 本地 本地病例 本土"
)
# The numbers are those of ISO 5218 and GB/T 2261.1.
_sex = values.one_of(
    "male, female or other",
    {
        "male": "male m man 1 男 男性",
        "female": "female f woman 2 女 女性",
        "other": "other o 其他",
        None: "u 0 9 未说明",
    },
)
DISCARDED = "discarded"
"""The classification of what turned out to be no case. Its report is read as a deletion."""
_DISCARDED = re.compile(
    "(?:case?|caso|fall|病例|诊断)?(?:discard|notacase|exclu|ruledout|rejected|denotified|descartad|scartat|[eé]cart[eé]|infirm[eé]"
    "|verworfen|ausgeschlossen|uitgesloten|исключ|已?(?:排除|剔除|除外|否定))"
    "|(?:no[nt]?a?case?|pasuncas|no(?:es)?caso|n[aã]o[eé]?caso|noncaso|keinfall|(?:非|不是)(?:病例|个案))$"
).match
_known_classification = values.one_of(
    "suspected, clinical, confirmed, carrier or discarded",
    {
        "suspected": "suspected suspect suspectedcase possible sospechoso suspeito verdacht 疑似 疑似病例 疑是病例",
        "clinical": "clinical clinicalcase clinicallydiagnosed probable probablecase provável wahrscheinlich "
        "临床 临床诊断 临床诊断病例",
        "confirmed": "confirmed confirmedcase labconfirmed laboratoryconfirmed 确诊 确诊病例 实验室确诊 实验室确诊病例 "
        "实验室诊断病例 确定病例 confirmado confirmé bestätigt",
        "carrier": "carrier asymptomatic 病原携带者 携带者 无症状感染者 阳性检测",
        None: "0",
    },
)


def _classification(name: str, cell: str) -> Any:
    return DISCARDED if _DISCARDED(spelling(cell[:MAX_TEXT_LENGTH])) else _known_classification(name, cell)


def classification_in(cell: str) -> str | None:
    """For text that need not be one."""
    with suppress(InvalidReportError):
        found: str | None = _classification("classification", cell)
        return found
    return None


class FieldRule(NamedTuple):
    name: str
    """In an event."""
    names: str
    """As other systems and people call it, the likeliest first, separated by `|`."""
    parse: Parse = values.free_text
    kind: Literal["text", "number", "date", "whole", "flag"] = "text"
    """A date is read by the rules of `dates`, and not by `parse`."""
    is_filler: Callable[[str], bool] = is_unknown
    strict: bool = False
    """Whether a bad value refuses the report. Otherwise the case counts without it."""

    @property
    def attribute(self) -> str:
        return Report.__struct_fields__[Report.__struct_encode_fields__.index(self.name)]


_setting = partial(FieldRule, parse=values.setting_name, is_filler=names_no_setting)

# A code comes before the bare word: in a file that has both, the bare word heads the names.
_TABLE = (
    FieldRule(
        "case_id",
        "case_id|case number|case no|report id|record id|card id|卡片ID|卡片编号|病例编号|病例ID|个案编号|id|编号",
        values.code,
        is_filler=is_empty,
    ),
    FieldRule(
        "reported_at",
        "reported_at|report time|report date|report datetime|reported|reported date|reported on"
        "|date reported|date of report|date report|reporting date|notification date|date of notification|notified"
        "|报告卡录入时间|报告时间|报告日期|录入时间|通报日|通报日期|date|datetime|timestamp|day|日期|时间"
        "|diagnosis date|date of diagnosis|诊断时间|诊断日期",
        kind="date",
        is_filler=is_empty,
    ),
    FieldRule(
        "disease",
        "disease|disease id|disease name|condition|diagnosis|疾病名称|疾病|病种|病种名称|病名|确定病名|诊断",
        partial(disease, LISTED_NAMES),
        is_filler=is_empty,
    ),
    FieldRule(
        "county",
        "county code|county id|county fips|county|district code|district id|district|fips"
        "|area code|area|region code|region|县区编码|县区代码|区县编码|区县代码|县编码|县代码|县级代码|县市代码"
        "|地区编码|地区代码|行政区划代码|县区|区县|县|县市区|居住县市|县市|地区",
        county,
        is_filler=not_,
    ),
    FieldRule(
        "township",
        "township code|township id|township|town code|town|subdistrict"
        "|乡镇编码|乡镇代码|乡镇街道编码|乡镇街道代码|街道编码|街道代码|乡镇|乡镇街道|街道|居住乡镇",
        area,
    ),
    FieldRule("latitude", "latitude|lat|纬度", values.latitude, "number"),
    FieldRule("longitude", "longitude|lon|lng|long|经度", values.longitude, "number"),
    FieldRule("revision", "revision", values.whole, "whole", strict=True),
    FieldRule("deleted", "deleted|is deleted|已删除|是否删除", values.flag, "flag", strict=True),
    FieldRule(
        "onset_date",
        "onset_date|onset|date of onset|date onset|symptom onset|symptom onset date|发病日期|发病日|发病时间",
        kind="date",
    ),
    _setting("institution", "institution|school|school name|学校|学校名称|机构"),
    # A dormitory is named as an address is.
    _setting("class", "class|class name|班级", parse=values.free_text),
    _setting("village", "village code|village|村|村庄|行政村"),
    _setting("household", "household id|household|户编号|家庭编号"),
    FieldRule("age", "age|age years|age in years|年龄|年龄岁", values.age, "number"),
    FieldRule("occupation", "occupation|人群分类|职业"),
    FieldRule("sex", "sex|gender|性别", _sex),
    FieldRule(
        "classification",
        "classification|case classification|case class|final classification|epi classification|clasificación"
        "|clasificacion|clasificación final|classificação|classificação final|klassifikation"
        "|病例分类|病例分类1|诊断类型|最终分类",
        _classification,
    ),
    FieldRule(
        "died",
        "died|dead|deceased|is dead|是否死亡|death date|date of death|date died|死亡日期|死亡时间",
        _died,
        "flag",
    ),
    FieldRule("severe", "severe|is severe|severe case|重症患者|是否重症|重症", _severe, "flag"),
    FieldRule(
        "imported",
        "imported|is imported|imported case|是否输入|是否输入病例|输入病例|是否境外输入|是否为境外移入",
        _imported,
        "flag",
    ),
    FieldRule("facility", "facility|facility name|reporting facility|health facility|hospital name|报告单位|报告机构"),
    FieldRule(
        "patient_id",
        "patient_id|person id|患者ID|患者编号|病人ID",
        partial(patient_id, None),
        is_filler=_names_no_patient,
    ),
    # Where there is no report date, `reported_at` has taken it.
    FieldRule(
        "diagnosis_date",
        "diagnosis_date|date of diagnosis|date diagnosed|diagnosed at|diagnosed on|diagnosis time|diagnose time"
        "|date of confirmation|confirmation date|诊断时间|诊断日期|确诊日期|确诊时间",
        kind="date",
    ),
    FieldRule("schema_version", "schema_version", version, "whole"),
)

FIELDS = {rule.name: rule for rule in _TABLE}
REQUIRED = ("case_id", "reported_at", "disease", "county")
OPTIONAL_FIELDS = tuple(rule for rule in _TABLE if rule.name not in (*REQUIRED, "schema_version"))
OPTIONAL_DATES = tuple(rule.name for rule in OPTIONAL_FIELDS if rule.kind == "date")
REPORT: Names = {rule.name: rule.names for rule in _TABLE}
PLACE: Names = {name: REPORT[name] for name in ("county", "township", "latitude", "longitude")}
DISEASE = REPORT["disease"]

_ATTRIBUTES = {rule.name: rule.attribute for rule in _TABLE if rule.name not in REQUIRED}


def parse_report(
    fields: Mapping[str, Any],
    zone: tzinfo,
    diseases: DiseaseNames = LISTED_NAMES,
    geography: Geography = NO_GEOGRAPHY,
    patient_secret: str | None = None,
) -> tuple[Report, list[InvalidReportError]]:
    """The report, and what was wrong with any details that it had to do without.

    The required fields, `revision` and `deleted` must be right. Any other bad field costs only that
    detail: the case still counts. A grave case even does without its county.
    """
    details, dropped, secret_rules = {}, [], patient_rules(fields, patient_secret)
    for name, value in fields.items():
        try:
            if name in secret_rules:
                if found := parse_cell("patient_id", as_cell(value), secret_rules[name], _names_no_patient):
                    details["patient_id"] = found
            elif name in _ATTRIBUTES and (detail := _detail(name, value, zone)) is not None:
                details[_ATTRIBUTES[name]] = detail
        except InvalidReportError as error:
            if error.reason == "unknown_version":
                raise
            dropped.append(error)
    case_id = _required("case_id", message_id(fields.get("case_id")))
    at = _required("reported_at", _detail("reported_at", fields.get("reported_at"), zone))
    disease_id = disease_of(fields.get("disease"), diseases)
    home, doubt = _cached(read_county, fields.get("county"), diseases.is_grave(disease_id))
    if doubt:
        dropped.append(doubt)
    for fault in dropped:
        if FIELDS[fault.field].strict:
            raise fault
    for name in filter(details.__contains__, OPTIONAL_DATES):
        if abs((moment := details.pop(name)).toordinal() - at.toordinal()) > MAX_ONSET_DAYS:
            dropped.append(InvalidReportError("invalid_date", name, FAR_ONSET))
        else:
            details[name] = moment.date()
    if details.get("classification") == DISCARDED:
        details |= {"classification": None, "deleted": True}
    home, details["township"] = geography.locate(home, details.get("township"))
    return Report(case_id, at, disease_id, home, **details), dropped


def patient_rules(names: Container[str], secret: str | None) -> dict[str, Parse]:
    """Of a row's fields, the one that gives `patient_id` under the site's secret, with its rule."""
    if not secret:
        return {}
    if "patient_id" in names:
        return {"patient_id": partial(patient_id, secret)}
    return {"identity_number": partial(identity_number, secret)} if "identity_number" in names else {}


def message_id(value: object) -> str | None:
    """A message's case id. Unlike a file's, text is not repaired: the ledger knows the case by what was sent."""
    if type(value) is float and abs(value) <= 2**53 and value.is_integer():
        value = int(value)
    if type(value) not in (str, int) and value is not None:
        raise invalid("case_id", "must be text")
    return None if is_empty(cell := as_cell(value).strip()) else values.exact_code("case_id", cell)


def disease_of(value: object, diseases: DiseaseNames) -> str:
    return str(_required("disease", _cached(_disease, value, diseases)))


def _required(name: str, value: Any) -> Any:
    if value is None:
        raise InvalidReportError("missing_field", name, "is missing")
    return value


def _detail(name: str, value: object, zone: tzinfo) -> Any:
    rule = FIELDS[name]
    if rule.kind != "date":
        return _cached(_value, value, name)
    if not isinstance(value, datetime) and rule.is_filler(value := values.unwrap(str(value))):
        return None
    return parse_time(name, value, zone)


def _value(cell: str, name: str) -> Any:
    return parse_cell(name, cell, FIELDS[name].parse, FIELDS[name].is_filler)


def _disease(cell: str, diseases: DiseaseNames) -> Any:
    return parse_cell("disease", cell, partial(disease, diseases), FIELDS["disease"].is_filler)


def _cached(read: Callable[[str, Any], Any], value: object, context: Hashable) -> Any:
    """Most values come again and again. Long ones are not kept, so that the cache stays small."""
    cell = value if type(value) is str else as_cell(value)
    return _remembered(read, cell, context) if len(cell) <= MAX_TEXT_LENGTH else read(cell, context)


_remembered = lru_cache(maxsize=32_768)(call)
