"""One request for a page: who asks and in which language, what they entered, and the frame around the answer."""

import json
import re
import secrets
import threading
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any, get_args
from urllib.parse import quote, urlencode
from zoneinfo import ZoneInfo

from fastapi import Depends, Request, Response
from jinja2 import ChoiceLoader, Environment, FileSystemLoader
from starlette.datastructures import UploadFile
from starlette.responses import HTMLResponse, RedirectResponse

from sunbid import __version__
from sunbid.common.errors import SunbidError
from sunbid.common.parsing import parse_day, parse_moment
from sunbid.reports.kit import Block, Chart, Language, Remarks, Sentence, Warnings, palette
from sunbid.reports.kit.page import templates
from sunbid.site import Site
from sunbid.site.service import LanguageCode
from sunbid.web.desk import AuthorisedUser, Desk, SiteUser
from sunbid.web.guard import MOST_UPLOAD_MB, READING, check_form_token, too_large
from sunbid.web.jobs import Job
from sunbid.web.pages.blocks import Link, Panel, Stack
from sunbid.web.pages.plain_names import in_plain_words

TEMPLATES = Path(__file__).parent.parent / "templates"
_LANGUAGES = {"en": "English", "uk": "Українська"}
_MOST_NOTICES = 1000


@dataclass(frozen=True)
class Notice:
    """What the next page says of the change that led to it."""

    text: str
    failed: bool = False
    form: str = ""
    """The action of the form that failed, which is shown again with what was entered."""
    entered: Mapping[str, str] = field(default_factory=dict)
    secret: str = ""
    at_fault: str = ""
    """The name of the field to mark."""


class Notices:
    """Messages that wait for a user's next page. They are kept on the server, since a cookie is small and readable."""

    def __init__(self) -> None:
        self._waiting: dict[str, Notice] = {}
        self._lock = threading.Lock()

    def leave(self, request: Request, notice: Notice) -> None:
        request.session["notice"] = key = secrets.token_hex(16)
        with self._lock:
            self._waiting[key] = notice
            if len(self._waiting) > _MOST_NOTICES:
                del self._waiting[next(iter(self._waiting))]

    def take(self, request: Request) -> Notice | None:
        with self._lock:
            return self._waiting.pop(request.session.pop("notice", ""), None)


def local_address(address: str) -> str:
    """Return the address if it is on this desk, and else `/`, so that no link or redirect leads to another host."""
    return address if re.fullmatch(r"/(?![/\\])[^\x00-\x20\x7f\\]*", address) else "/"


def site_address(key: str, page: str = "", **query: object) -> str:
    address = f"/sites/{quote(key, safe=':')}"
    if page:
        address += f"/{quote(page)}"
    if query:
        address += f"?{urlencode(query)}"
    return address


def job_address(job: Job) -> str:
    return site_address(job.site, f"jobs/{job.id}")


class PageRequest:
    """What every page is given. `key` names the site in the address, and is None on a page of the whole desk."""

    def __init__(self, http: Request, key: str | None = None) -> None:
        self.http = http
        self.desk: Desk = http.app.state.desk
        self.key = key
        self.entered: Mapping[str, str] = getattr(http.state, "entered", http.query_params)
        self.files: list[UploadFile] = getattr(http.state, "files", [])

    @cached_property
    def user(self) -> AuthorisedUser:
        return AuthorisedUser(self.desk, self.http.state.caller)

    @cached_property
    def site_user(self) -> SiteUser:
        return self.user.at(self.key or "")

    @property
    def site(self) -> Site:
        return self.site_user.site

    @property
    def may_trade(self) -> bool:
        return self.user.caller.acts_as("trader")

    @property
    def only_a_member(self) -> bool:
        """Whether the site has no bids and books of its own, since its company has them."""
        return self.site_user.company is not None and not self.site.green_tariff

    @cached_property
    def language_code(self) -> str:
        """The language that was chosen here, or else the browser's, or else the site's."""
        http = self.http
        known = get_args(LanguageCode)
        if (chosen := http.query_params.get("lang")) in known:
            http.session["lang"] = chosen
        accepted = re.findall(r"(?:^|,)\s*([a-z]{2})\b", http.headers.get("accept-language", ""))
        own = self.site.report.language if self.key else "en"
        return next(str(code) for code in (http.session.get("lang"), *accepted, own) if code in known)

    @cached_property
    def lang(self) -> Language:
        return Language.of(self.site, self.language_code) if self.key else Language(self.language_code, "UAH")

    def address(self, page: str = "", **query: object) -> str:
        return site_address(self.key or "", page, **query)

    def when(self, moment: datetime | str, zone: str | None = None) -> str:
        """A moment as the page shows it, in the site's time unless `zone` is given."""
        moment = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
        local = moment.astimezone(ZoneInfo(zone or self.site.timezone))
        this_year = local.year == self.desk.now.year
        text = f"{self.lang.day(local.date(), 'd MMM' if this_year else 'd MMM y')}, {local:%H:%M}"
        return self.lang.say("{time}, after the clocks go back", time=text) if local.fold else text

    def text(self, name: str) -> str:
        return self.entered.get(name, "").strip()

    @property
    def path(self) -> str:
        return quote(self.http.scope["path"], safe="/:")

    @cached_property
    def drawn(self) -> Mapping[str, str]:
        """What the posted form showed when its page was drawn."""
        try:
            return {name: str(text) for name, text in json.loads(self.text("drawn")).items()}
        except (ValueError, AttributeError, RecursionError):
            return {}

    def whole_number(self, name: str) -> int | None:
        """The entered whole number, or None if there is none."""
        return int(text) if re.fullmatch("[0-9]{1,15}", text := self.text(name)) else None

    def day(self, name: str) -> date:
        return parse_day(self.text(name), name)

    def moment(self, name: str) -> datetime:
        return parse_moment(self.text(name), name, self.site.timezone)

    def error_text(self, error: SunbidError) -> str:
        return in_plain_words(self.lang, str(error))

    def redirect(self, address: str, text: str = "", secret: str = "") -> Response:
        """Redirect to `address`. That page shows `text`, and `secret` for copying, once."""
        if text:
            self.http.app.state.notices.leave(self.http, Notice(text.strip(), secret=secret))
        return RedirectResponse(address, 303)

    def watch(self, job: Job) -> Response:
        """Redirect to the page that shows the job's progress, and then leads to its result."""
        return self.redirect(job_address(job))

    def refuse_here(self, error: SunbidError) -> None:
        """For a form that only previews: the page that is drawn next gives the error, and marks the field at fault."""
        notice = Notice(self.error_text(error), True, self.path, dict(self.entered), at_fault=error.field)
        self.http.app.state.notices.leave(self.http, notice)

    def page(
        self, title: str, blocks: Sequence[Block], subtitle: str = "", tab: str = "", simulated: bool = False
    ) -> HTMLResponse:
        http = self.http
        lang = self.lang
        caller = getattr(http.state, "caller", None)
        site = self.site if self.key else None
        company = self.site_user.company if self.key else None
        labels = []
        if simulated or (site and site.simulated):
            labels.append(lang.say("Simulated data"))
        if self.desk.replayed and caller:
            labels.append(lang.say("Replay: the clock stands still"))
        query = {name: value for name, value in http.query_params.items() if name != "lang"}
        path = local_address(self.path) if http.method in READING else "/"
        html = _template().render(
            code=self.language_code,
            lang=lang,
            title=title,
            subtitle=subtitle,
            labels=labels,
            blocks=[_with_plain_warnings(lang, block) for block in blocks],
            site=site,
            company=Link(company.site.name, site_address(company.key)) if company else None,
            caller=caller,
            menu=self._menu() if caller else [],
            tabs=self._tabs() if site else [],
            current=self.address(tab) if site else tab,
            languages=[
                (code, name, f"{path}?{urlencode(query | {'lang': code})}")
                for code, name in _LANGUAGES.items()
                if code != self.language_code
            ],
            here=f"{path}?{urlencode(query)}".rstrip("?"),
            csrf=http.session.setdefault("csrf", secrets.token_urlsafe(32)),
            notice=http.app.state.notices.take(http),
            charts=_has_chart(blocks),
            version=__version__,
            palette=palette,
            most_bytes=MOST_UPLOAD_MB * 1_000_000,
            attention=lang.say("Needs attention"),
            no_script=lang.say("The charts need JavaScript."),
            words={
                "skip": lang.say("Skip to the content"),
                "log_out": lang.say("Log out"),
                "copy": lang.say("Copy"),
                "copied": lang.say("Copied"),
                "too_large": lang.note(too_large(MOST_UPLOAD_MB)),
            },
        )
        return HTMLResponse(html.encode(errors="replace"))

    def _menu(self) -> list[Link]:
        say = self.lang.say
        user = self.user
        menu = []
        if len(user.site_keys()) > 1:
            menu += [Link(say("All sites"), "/"), Link(say("The group"), "/money")]
        menu.append(Link(say("The log"), "/log"))
        if user.is_admin:
            menu.append(Link(say("People"), "/people"))
        if user.may_add_sites:
            menu.append(Link(say("New site"), "/new"))
        return menu

    def _tabs(self) -> list[Link]:
        say = self.lang.say
        tabs = {"": say("Today"), "position": say("Position"), "change": say("Changes"), "fills": say("Fills")}
        tabs |= {"data": say("Data"), "money": say("Money"), "settings": say("Settings")}
        if self.site.market.role == "consumer":
            del tabs["fills"]
        if self.only_a_member:
            tabs = {page: tabs[page] for page in ("", "change", "data", "settings")}
        if not self.may_trade:
            del tabs["settings"]
        return [Link(label, self.address(page)) for page, label in tabs.items()]


async def _open_request(http: Request) -> AsyncIterator[PageRequest]:
    if http.method in READING:
        yield PageRequest(http)
        return
    async with http.form(max_files=50, max_fields=2000) as form:
        check_form_token(http, form.get("csrf"))
        http.state.entered = {name: value for name, value in form.items() if isinstance(value, str)}
        http.state.files = [one for _, one in form.multi_items() if isinstance(one, UploadFile) and one.filename]
        yield PageRequest(http)


OpenRequest = Annotated[PageRequest, Depends(_open_request)]


async def _desk_request(request: OpenRequest) -> PageRequest:
    request.user.need("viewer", "trader")
    return request


DeskRequest = Annotated[PageRequest, Depends(_desk_request)]


async def _site_request(site: str, request: DeskRequest) -> AsyncIterator[PageRequest]:
    """A site's forms are handled one at a time, so that none can change the data between another's check and save."""
    if request.http.method in READING:
        yield PageRequest(request.http, site)
        return
    request.user.at(site)
    async with request.http.app.state.form_turns[request.desk.sites.owner_of(site)]:
        yield PageRequest(request.http, site)


SiteRequest = Annotated[PageRequest, Depends(_site_request)]


def refused_page(http: Request, error: SunbidError, status: int, headers: Mapping[str, str]) -> Response:
    """A form that failed comes back with what was entered. Anything else gets a page of its own."""
    request = PageRequest(http)
    text = request.error_text(error)
    if http.method not in READING and status in (400, 409, 503) and (back := request.text("back")):
        entered = dict.fromkeys(request.drawn, "") | dict(request.entered)
        edits = {
            name: one for name, one in entered.items() if one != request.drawn.get(name) and "password" not in name
        }
        http.app.state.notices.leave(http, Notice(text, True, request.path, edits, at_fault=error.field))
        return RedirectResponse(local_address(back), 303)
    say = request.lang.say
    page = request.page(say("That did not work"), [Sentence(text, lead=True), Link(say("To the desk"), "/", True)])
    page.status_code = status
    page.headers.update(headers)
    return page


def _with_plain_warnings(lang: Language, block: Block) -> Block:
    if isinstance(block, Warnings | Remarks):
        return replace(block, items=[in_plain_words(lang, item) for item in block.items])
    if isinstance(block, Panel | Stack):
        return replace(block, blocks=[_with_plain_warnings(lang, inner) for inner in block.blocks])
    return block


def _has_chart(blocks: Iterable[Any]) -> bool:
    return any(isinstance(block, Chart) or _has_chart(getattr(block, "blocks", ())) for block in blocks)


@cache
def _template() -> Any:
    kit: Environment = templates()
    assert kit.loader is not None
    desk = kit.overlay(loader=ChoiceLoader([FileSystemLoader(TEMPLATES), kit.loader]), auto_reload=False)
    return desk.get_template("desk.html")
