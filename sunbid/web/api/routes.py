"""The routes of the HTTP API."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, Depends, File, Form, Path, Query, Request, Response, UploadFile
from fastapi.security import HTTPBearer
from pydantic_core import to_json

from sunbid.common.errors import SettingsError, SunbidError
from sunbid.common.parsing import parse_day, parse_moment
from sunbid.services import changes, day_view, uploads
from sunbid.services.control import SetPoint
from sunbid.services.data.deduplicate import Kept
from sunbid.services.data.fills_file import EnteredFill
from sunbid.services.ingest import Imported
from sunbid.services.link.state import BatteryNow, battery_now
from sunbid.services.money import SiteMoney, site_money
from sunbid.services.readings import PostedReading
from sunbid.services.rulings import Ruled
from sunbid.services.running.plain import as_json
from sunbid.services.settings.site_form import SiteForm, form_of
from sunbid.services.status import Status, status
from sunbid.services.trade import Recorded, Submitted
from sunbid.site.report import LanguageCode
from sunbid.studies.group import Group
from sunbid.web.accounts import Change
from sunbid.web.api.bodies import (
    METERED_FIELDS,
    BacktestRequest,
    Day,
    ErrorBody,
    Fills,
    Invitation,
    ListedSite,
    OutageRequest,
    OverrideRequest,
    People,
    PlanRequest,
    Readings,
    RulingRequest,
    Secret,
    SetPointRequest,
    Submission,
    TokenRequest,
    Wait,
)
from sunbid.web.api.callers import AnySeat, AtSite, DeviceAtSite, Reader
from sunbid.web.desk import SiteSeat
from sunbid.web.downloads import download, output
from sunbid.web.jobs import Job

router = APIRouter(
    prefix="/api/v1",
    dependencies=[Depends(HTTPBearer(auto_error=False))],
    responses={code: {"model": ErrorBody} for code in (400, 401, 403, 404, 409, 413, 422, 429, 503)},
    generate_unique_id_function=lambda route: route.name,
)


def answer(result: object, status_code: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(to_json(as_json(result), inf_nan_mode="null"), status_code, headers, "application/json")


def _labelled(seat: SiteSeat, result: object) -> Response:
    return answer({**as_json(result), "simulated": seat.site.simulated})


def _job(seat: SiteSeat, job: Job, wait: float) -> Response:
    return answer(seat.desk.jobs.get(seat.key, job.id, wait), 202)


@router.get("/sites", response_model=list[ListedSite], tags=["Sites"])
def list_sites(seat: AnySeat) -> Response:
    listed = []
    for key in seat.site_keys():
        try:
            site = seat.at(key).site
            listed.append(ListedSite(key, site.name, site.timezone, site.currency, site.simulated))
        except SunbidError as error:
            listed.append(ListedSite(key, None, error=str(error)))
    return answer(listed)


@router.post("/sites", response_model=ListedSite, status_code=201, tags=["Sites"])
def add_site(seat: Reader, form: SiteForm) -> Response:
    return answer(ListedSite(seat.add_site(form), form.name, form.timezone, form.currency, False), 201)


@router.get("/sites/{site}/settings", response_model=dict[str, Any], tags=["Sites"])
def get_settings(seat: AtSite) -> Response:
    """Those that the form has."""
    return answer(form_of(seat.site))


@router.put("/sites/{site}/settings", status_code=204, tags=["Sites"])
def put_settings(seat: AtSite, form: SiteForm) -> None:
    seat.change_settings(form)


@router.get("/sites/{site}/status", response_model=Status, tags=["Sites"])
def get_status(seat: AtSite) -> Response:
    return _labelled(seat, status(seat.site, seat.now))


@router.get("/sites/{site}/setpoint", response_model=SetPoint, tags=["Devices"])
def show_set_point(
    seat: DeviceAtSite,
    at: Annotated[str | None, Query(description="A time in the period, local unless it has an offset.")] = None,
    soc: Annotated[float | None, Query(ge=0, le=1)] = None,
    stored_mwh: Annotated[float | None, Query(ge=0, allow_inf_nan=False)] = None,
) -> Response:
    """Shows a set-point, and writes nothing. A system that will follow it should POST."""
    moment = parse_moment(at, "at", seat.site.timezone) if at else None
    return _labelled(seat, seat.set_point(moment, soc, stored_mwh, give=False))


@router.post("/sites/{site}/setpoint", response_model=SetPoint, tags=["Devices"])
def give_set_point(seat: DeviceAtSite, asked: SetPointRequest | None = None) -> Response:
    """Gives the set-point of the period that is under way or begins within five minutes, and puts it on the record."""
    asked = asked or SetPointRequest.model_validate({})
    return _labelled(seat, seat.set_point(asked.at, asked.soc, asked.stored_mwh, give=True))


@router.post("/sites/{site}/readings", response_model=Kept, tags=["Devices"])
def post_readings(seat: DeviceAtSite, posted: Readings) -> Response:
    """Energy in MWh for periods that are over. `stored_mwh` is the charge at a period's end. A repeat adds nothing."""
    rows = [vars(reading) for reading in posted.readings]
    readings = [
        PostedReading(row["start"], {name: row[name] for name in METERED_FIELDS if row[name] is not None})
        for row in rows
    ]
    return answer(seat.add_readings(readings, posted.minutes))


@router.get("/sites/{site}/battery", response_model=BatteryNow, tags=["Devices"])
def get_battery(seat: DeviceAtSite) -> Response:
    """What the link last saw and did."""
    return answer(battery_now(seat.site, seat.now))


@router.get("/sites/{site}/days/{day}", response_model=day_view.ShownDay, tags=["Bids"])
def get_day(seat: AtSite, day: Day, version: Annotated[int | None, Query(ge=1)] = None) -> Response:
    """The versions of the day's bid, one version's periods and orders, the fills, and what the day earned."""
    return answer(day_view.view_day(seat.site, day, version).shown())


@router.get("/sites/{site}/days/{day}/{name}", response_class=Response, tags=["Bids"])
def get_bid_file(
    seat: AtSite, day: Day, name: day_view.BidFile, version: Annotated[int | None, Query(ge=1)] = None
) -> Response:
    return download(seat, day, name, version)


@router.post("/sites/{site}/plans/{day}", response_model=Job, status_code=202, tags=["Bids"])
def plan_day(seat: AtSite, day: Day, asked: PlanRequest | None = None, wait: Wait = 0) -> Response:
    """Reads the inbox and the feeds, settles what is due, and makes the day's bid."""
    return _job(seat, seat.plan(day, bool(asked and asked.force)), wait)


@router.post("/sites/{site}/submissions/{day}", response_model=Submitted, tags=["Bids"])
def mark_submitted(seat: AtSite, day: Day, marked: Submission | None = None) -> Response:
    return answer(seat.submit(day, marked.version if marked else None))


@router.post("/sites/{site}/clearings/{day}", response_model=Job, status_code=202, tags=["Bids"])
def clear_day(seat: AtSite, day: Day, wait: Wait = 0) -> Response:
    """After the auction: what should have cleared, what is left open, and intraday advice, which goes on the record."""
    return _job(seat, seat.clear(day, None), wait)


@router.post("/sites/{site}/fills", response_model=Recorded, tags=["Bids"])
def post_fills(seat: AtSite, posted: Fills) -> Response:
    """They replace the fills on record for their market and periods."""
    entered = enumerate(posted.fills, 1)
    return answer(seat.add_fills([EnteredFill(f"fill {n}", f.start, f.market, f.mwh, f.price) for n, f in entered]))


@router.post("/sites/{site}/fills/file", response_model=Recorded, tags=["Bids"])
def post_fills_file(seat: AtSite, file: UploadFile) -> Response:
    return answer(seat.add_fills_file(file.filename or "", file.file.read()))


@router.get("/sites/{site}/changes", response_model=changes.InForce, tags=["Changes"])
def get_changes(seat: AtSite) -> Response:
    """The outages and overrides that are not over."""
    return answer(changes.in_force(seat.site, seat.now))


@router.post("/sites/{site}/outages/preview", response_model=changes.Weighed, tags=["Changes"])
def preview_outage(seat: AtSite, asked: OutageRequest) -> Response:
    """The expected money before and after. Nothing is written."""
    return _labelled(seat, seat.weigh(asked.change()))


@router.post("/sites/{site}/outages", response_model=list[Job], tags=["Changes"])
def declare_outage(seat: AtSite, asked: OutageRequest) -> Response:
    """Needs a reason. Gives the jobs that plan again the days whose gate is open."""
    return answer(seat.make_change(asked.change(), asked.reason))


@router.delete("/sites/{site}/outages/{outage}", response_model=list[Job], tags=["Changes"])
def end_outage(seat: AtSite, outage: str) -> Response:
    """Ends it now, or withdraws one that has not begun."""
    return answer(seat.end_outage(outage))


@router.post("/sites/{site}/overrides/preview", response_model=changes.Weighed, tags=["Changes"])
def preview_override(seat: AtSite, asked: OverrideRequest) -> Response:
    return _labelled(seat, seat.weigh(asked.change()))


@router.post("/sites/{site}/overrides", response_model=list[Job], tags=["Changes"])
def override_periods(seat: AtSite, asked: OverrideRequest) -> Response:
    """Needs a reason. Gives the jobs that plan again the days whose gate is open."""
    return answer(seat.make_change(asked.change(), asked.reason))


Answers = Annotated[str, Form(description='JSON with the keys of `[[files]]`, such as {"as": "pv_mwh"}.')]


def _answers(text: str) -> dict[str, Any]:
    try:
        answers = json.loads(text)
    except (ValueError, RecursionError):
        answers = None
    if not isinstance(answers, dict):
        raise SettingsError('hints: give a JSON object, such as {"as": "pv_mwh"}.')
    return answers


@router.post("/sites/{site}/files/preview", response_model=dict[str, Any], tags=["Data"])
def preview_file(seat: AtSite, file: Annotated[UploadFile, File()], hints: Answers = "{}") -> Response:
    """How the file would be read. If that is in doubt, the refusal has the `questions` that `hints` can answer."""
    seat.need("trader")
    return answer(uploads.read_upload(seat.site, file.filename or "", file.file.read(), _answers(hints)).describe())


@router.post("/sites/{site}/files", response_model=Imported, tags=["Data"])
def keep_file(
    seat: AtSite, file: Annotated[UploadFile, File()], hints: Answers = "{}", backfill: Annotated[bool, Form()] = False
) -> Response:
    return answer(seat.keep_file(file.filename or "", file.file.read(), _answers(hints), backfill))


@router.post("/sites/{site}/checks", response_model=Job, status_code=202, tags=["Data"])
def check_history(seat: AtSite, wait: Wait = 0) -> Response:
    """Screens the whole history. The job's result lists what is set aside or flagged."""
    return _job(seat, seat.check(None), wait)


@router.post("/sites/{site}/rulings", response_model=Ruled, tags=["Data"])
def rule_on_values(seat: AtSite, asked: RulingRequest) -> Response:
    """Accepts or rejects the values of a column in the periods from `first` to `last`."""
    return answer(seat.rule(asked.column, asked.first, asked.last, asked.accept, asked.comment))


@router.get("/money", response_model=dict[str, SiteMoney], tags=["Money"])
def get_all_money(seat: Reader, first: Day | None = None, last: Day | None = None) -> Response:
    return answer({key: site_money(seat.at(key).site, first, last) for key in seat.site_keys()})


@router.get("/group", response_model=Group, tags=["Money"])
def get_group(seat: Reader, first: Day, last: Day) -> Response:
    """What the sites' imbalances would have cost as one balancing group, on days with published prices."""
    return answer(seat.as_group(first, last))


@router.get("/sites/{site}/money", response_model=SiteMoney, tags=["Money"])
def get_money(seat: AtSite, first: Day | None = None, last: Day | None = None) -> Response:
    """The days as they were last settled, and their sums by month."""
    return answer(site_money(seat.site, first, last))


@router.post("/sites/{site}/settlements", response_model=Job, status_code=202, tags=["Money"])
def settle_days(seat: AtSite, wait: Wait = 0) -> Response:
    return _job(seat, seat.settle(), wait)


@router.post("/sites/{site}/reports/{month}", response_model=Job, status_code=202, tags=["Money"])
def make_report(
    seat: AtSite, month: Annotated[str, Path(pattern=r"^\d{4}-\d\d$")], lang: LanguageCode | None = None, wait: Wait = 0
) -> Response:
    """Writes `out/MONTH/report.html` and `report.xlsx`."""
    return _job(seat, seat.report(parse_day(f"{month}-01", "month"), lang), wait)


@router.post("/sites/{site}/backtests", response_model=Job, status_code=202, tags=["Money"])
def start_backtest(seat: AtSite, asked: BacktestRequest, wait: Wait = 0) -> Response:
    """Writes into `out/backtests/FIRST_LAST/`."""
    return _job(seat, seat.backtest(asked.first, asked.last, asked.strategies, asked.lang), wait)


@router.get("/sites/{site}/out/{name:path}", response_class=Response, tags=["Money"])
def get_output_file(seat: AtSite, name: str) -> Response:
    """A report or a table from the site's `out` folder."""
    return output(seat, name)


@router.get("/sites/{site}/jobs/{job}", response_model=Job, tags=["Sites"])
def get_job(seat: AtSite, job: str, wait: Wait = 0) -> Response:
    return answer(seat.desk.jobs.get(seat.key, job, wait))


@router.get("/log", response_model=list[Change], tags=["People"])
def get_log(
    seat: Reader,
    site: str | None = None,
    before: Annotated[int | None, Query(ge=1, le=2**53, description="Only lower ids.")] = None,
    devices: Annotated[bool, Query(description="With readings and set-points.")] = True,
) -> Response:
    """The last hundred changes, with who made each and when."""
    return answer(seat.desk.accounts.changes(seat.caller.site or site, before, devices))


@router.get("/people", response_model=People, tags=["People"])
def list_people(seat: Reader) -> Response:
    seat.need_admin()
    accounts = seat.desk.accounts
    return answer(People(accounts.users(), accounts.held("invitation"), accounts.held("token")))


@router.post("/invitations", response_model=Secret, status_code=201, tags=["People"])
def invite(request: Request, seat: Reader, asked: Invitation) -> Response:
    """A link that works once, within a day. For a known name it resets the password and sets the role."""
    return answer(Secret(seat.invite(asked.name, asked.role, str(request.base_url))), 201)


@router.post("/tokens", response_model=Secret, status_code=201, tags=["People"])
def add_token(seat: Reader, asked: TokenRequest) -> Response:
    return answer(Secret(seat.add_token(asked.name, asked.role, asked.site)), 201)


@router.delete("/people/{name}", status_code=204, tags=["People"])
def revoke(seat: Reader, name: str) -> None:
    """Removes the user, the invitation or the token of that name."""
    seat.revoke(name)
