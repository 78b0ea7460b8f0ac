"""The overview, Explore and the bulletin."""

from collections.abc import Callable
from typing import Annotated

from fastapi import Query, Request, Response

from stream.console.api.common import (
    CSV,
    file_of,
    router_for,
)
from stream.console.auth.access import (
    ApiSession,
    api_reader,
)
from stream.console.exports import Subject, attachment, csv_download, downloads
from stream.console.formatting import Formatter, formatter_for
from stream.console.queries import (
    BulletinQuery,
    ExploreQuery,
    ExportQuery,
    OverviewQuery,
)
from stream.console.trends.bulletin import Bulletin, read_bulletin
from stream.console.trends.explore import Exploration, explore, export_rows
from stream.console.trends.overview import Overview, read_overview

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_DOCX = "application/vnd.openxmlformats-officedocument.wordprocessingml.document"

router = router_for(
    api_reader,
    {
        404: "The area lies outside the caller's, or no day of the period has closed.",
        422: "A parameter is not valid.",
        503: "Redis does not answer, or no day has closed yet.",
    },
)


@router.get("/overview")
def get_overview(request: Request, session: ApiSession, query: Annotated[OverviewQuery, Query()]) -> Overview:
    """The last 7 closed days. `disease` chooses the one by which the counties are ranked."""
    return read_overview(session, session.counts(query.area), query.disease, formatter_for(request))


@router.get("/explore")
def get_exploration(request: Request, session: ApiSession, query: Annotated[ExploreQuery, Query()]) -> Exploration:
    """Without a `disease`, the commonest of the period."""
    return explore(session, session.counts(query.area), query, formatter_for(request))


@downloads.get("/explore.csv")
@router.get("/explore.csv", **CSV)
def export_exploration(request: Request, session: ApiSession, query: Annotated[ExportQuery, Query()]) -> Response:
    found = explore(session, session.counts(query.area), query, formatter_for(request), quickly=True)
    subject = Subject(query.table, found.area.code, found.disease, (found.first, found.last))
    return csv_download(request, subject, *export_rows(found, query.table))


@router.get("/bulletin")
def get_bulletin(request: Request, session: ApiSession, query: Annotated[BulletinQuery, Query()]) -> Bulletin:
    return read_bulletin(session, session.counts(query.area), query, formatter_for(request))


@downloads.get("/bulletin.xlsx")
@router.get("/bulletin.xlsx", **file_of(_XLSX))
def export_bulletin(request: Request, session: ApiSession, query: Annotated[BulletinQuery, Query()]) -> Response:
    """Its tables as a workbook."""
    from stream.console.trends.bulletin_files import workbook

    return _bulletin_file(request, get_bulletin(request, session, query), workbook, _XLSX)


@downloads.get("/bulletin.docx")
@router.get("/bulletin.docx", **file_of(_DOCX))
def export_bulletin_for_word(
    request: Request, session: ApiSession, query: Annotated[BulletinQuery, Query()]
) -> Response:
    """Its text and tables as a Word file."""
    from stream.console.trends.bulletin_files import word_file

    return _bulletin_file(request, get_bulletin(request, session, query), word_file, _DOCX)


def _bulletin_file(
    request: Request, bulletin: Bulletin, write: Callable[[Bulletin, Formatter], bytes], media_type: str
) -> Response:
    subject = Subject("bulletin", bulletin.area.code, period=[bulletin.name])
    return attachment(request, subject, write(bulletin, formatter_for(request)), media_type)
