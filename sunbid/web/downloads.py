"""The files that the pages and the API hand out."""

import mimetypes
from datetime import date
from urllib.parse import quote

from starlette.responses import FileResponse, Response

from sunbid.services.day_view import BidFile, view_day
from sunbid.web.desk import SiteUser

_REPORT_POLICY = (
    "default-src 'none'; script-src 'self' 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; "
    "form-action 'none'; frame-ancestors 'none'; base-uri 'none'"
)
"""A report has its script inside it. It may draw, but it can send nothing anywhere."""


def download(user: SiteUser, day: date, name: BidFile, version: int | None) -> Response:
    """One of a bid's files. It is made from the stored version, so it matches the page whatever has run since."""
    view = view_day(user.site, day, version)
    return attachment(f"{user.key}-{day}-v{view.version}-{name}", view.file(name))


def attachment(name: str, content: str | bytes) -> Response:
    headers = {"Content-Disposition": f"attachment; filename*=utf-8''{quote(name)}"}
    return Response(content, 200, headers, mimetypes.guess_type(name)[0] or "application/octet-stream")


def output(user: SiteUser, name: str) -> Response:
    headers = {"Content-Security-Policy": _REPORT_POLICY, "Cache-Control": "private, no-cache"}
    return FileResponse(user.output_file(name), headers=headers)
