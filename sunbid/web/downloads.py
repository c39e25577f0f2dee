"""The files that the pages and the API hand out."""

import mimetypes
from datetime import date
from html import escape
from urllib.parse import quote

from starlette.responses import FileResponse, HTMLResponse, Response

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
    return attachment(named_for_site(user, f"{day}-v{view.version}-{name}"), view.file(name))


def attachment(name: str, content: str | bytes) -> Response:
    headers = {"Content-Disposition": f"attachment; filename*=utf-8''{quote(name)}"}
    return Response(content, 200, headers, mimetypes.guess_type(name)[0] or "application/octet-stream")


def named_for_site(user: SiteUser, name: str) -> str:
    """A download's name. A member's key has a colon, which Windows allows in none."""
    return f"{user.key.replace(':', '-')}-{name}"


def output(user: SiteUser, name: str, back: tuple[str, str] | None = None) -> Response:
    """A file from the site's `out` folder. A page gets the link `back`, a text and an address, above its heading."""
    path = user.output_file(name)
    headers = {"Content-Security-Policy": _REPORT_POLICY, "Cache-Control": "private, no-cache"}
    if back and path.suffix == ".html":
        text, address = map(escape, back)
        link = f'<main><nav><a href="{address}">← {text}</a></nav>'
        return HTMLResponse(path.read_bytes().replace(b"<main>", link.encode(), 1), headers=headers)
    saved_as = named_for_site(user, f"{path.parent.name}.xlsx") if path.name == "report.xlsx" else None
    return FileResponse(path, headers=headers, filename=saved_as)
