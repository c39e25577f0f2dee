"""The routes of the HTTP API."""

import json
from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Depends, File, Form, Path, Query, Response, UploadFile
from fastapi.security import HTTPBearer
from pydantic_core import to_json

from sunbid.common.errors import SettingsError, SunbidError
from sunbid.common.notes import to_plain
from sunbid.common.parsing import parse_day, parse_moment
from sunbid.services import changes, day_view, uploads
from sunbid.services.alarms import Alarm
from sunbid.services.clearing import Cleared, show_position
from sunbid.services.control import SetPoint
from sunbid.services.data.fills_file import EnteredFill
from sunbid.services.health import StatusWithAlarms, present_alarms, status_with_alarms
from sunbid.services.ingest import Imported
from sunbid.services.link.state import BatteryNow
from sunbid.services.money import SiteMoney, site_money
from sunbid.services.readings import KeptReadings, PostedReading
from sunbid.services.rulings import Ruled
from sunbid.services.settings.site_form import SiteForm, form_edit, form_of
from sunbid.services.status import positions_in_short
from sunbid.services.trade import Recorded, Submitted
from sunbid.site.service import LanguageCode
from sunbid.studies.group import Group
from sunbid.web.accounts import Change
from sunbid.web.api.bodies import (
    METERED_FIELDS,
    BacktestRequest,
    Day,
    ErrorBody,
    Fills,
    ListedSite,
    OutageRequest,
    OverrideRequest,
    PlanRequest,
    Readings,
    RulingRequest,
    SetPointRequest,
    Submission,
    Wait,
)
from sunbid.web.api.callers import AnyUser, AtSite, DeviceAtSite, Reader
from sunbid.web.desk import SiteUser
from sunbid.web.downloads import download, output
from sunbid.web.jobs import Job


def api_router(*tags: str) -> APIRouter:
    return APIRouter(
        prefix="/api/v1",
        tags=list(tags),
        dependencies=[Depends(HTTPBearer(auto_error=False))],
        responses={code: {"model": ErrorBody} for code in (400, 401, 403, 404, 409, 413, 422, 429, 503)},
        generate_unique_id_function=lambda route: route.name,
    )


router = api_router()


def answer(result: object, status_code: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(to_json(to_plain(result), inf_nan_mode="null"), status_code, headers, "application/json")


def labelled(user: SiteUser, result: object) -> Response:
    return answer({**to_plain(result), "simulated": user.site.simulated})


def _job(user: SiteUser, job: Job, wait: float) -> Response:
    return answer(user.desk.jobs.get(job.site, job.id, wait), 202)


@router.get("/sites", response_model=list[ListedSite], tags=["Sites"])
def list_sites(user: AnyUser) -> Response:
    listed = []
    for key in user.site_keys():
        try:
            site = user.at(key).site
            listed.append(ListedSite(key, site.name, site.timezone, site.currency, site.simulated))
        except SunbidError as error:
            listed.append(ListedSite(key, None, error=str(error)))
    return answer(listed)


@router.post("/sites", response_model=ListedSite, status_code=201, tags=["Sites"])
def add_site(user: Reader, form: SiteForm) -> Response:
    return answer(ListedSite(user.add_site(form), form.name, form.timezone, form.currency, False), 201)


@router.get("/sites/{site}/settings", response_model=dict[str, Any], tags=["Sites"])
def get_settings(user: AtSite) -> Response:
    """The main settings, with the rates that are in force today."""
    return answer(form_of(user.site, user.today))


@router.put("/sites/{site}/settings", status_code=204, tags=["Sites"])
def put_settings(user: AtSite, form: SiteForm) -> None:
    """Changes the fields that are given. A rate that has dated entries gets a further one, from today."""
    user.change_settings(form_edit(user.site, form, user.today))


@router.get("/sites/{site}/status", response_model=StatusWithAlarms, tags=["Sites"])
def get_status(user: AtSite) -> Response:
    status = status_with_alarms(user.site, user.now)
    return labelled(user, replace(status, positions=positions_in_short(user.site, user.now)))


@router.get("/sites/{site}/alarms", response_model=list[Alarm], tags=["Sites"])
def get_alarms(user: AtSite) -> Response:
    """Those of `status`. It answers even if the site's store is locked or damaged."""
    return answer(present_alarms(user.site, user.now))


@router.get("/sites/{site}/setpoint", response_model=SetPoint, tags=["Devices"])
def show_set_point(
    user: DeviceAtSite,
    at: Annotated[str | None, Query(description="A time in the period, local unless it has an offset.")] = None,
    soc: Annotated[float | None, Query(ge=0, le=1)] = None,
    stored_mwh: Annotated[float | None, Query(ge=0, allow_inf_nan=False)] = None,
) -> Response:
    """Shows a set-point, and writes nothing. A system that will follow it should POST."""
    moment = parse_moment(at, "at", user.site.timezone) if at else None
    return labelled(user, user.set_point(moment, soc, stored_mwh, give=False))


@router.post("/sites/{site}/setpoint", response_model=SetPoint, tags=["Devices"])
def give_set_point(user: DeviceAtSite, asked: SetPointRequest | None = None) -> Response:
    """Gives a set-point, and puts it on the record.

    With no `at`, it is that of the period under way, or in that period's last minute that of the next. To ask for a
    period up to five minutes before it begins, give its start as `at`.
    """
    asked = asked or SetPointRequest.model_validate({})
    return labelled(user, user.set_point(asked.at, asked.soc, asked.stored_mwh, give=True))


@router.post("/sites/{site}/readings", response_model=KeptReadings, tags=["Devices"])
def post_readings(user: DeviceAtSite, posted: Readings) -> Response:
    """Energy in MWh for periods that are over. `stored_mwh` is the charge at a period's end. A repeat adds nothing.

    A value that is impossible is kept but not used, and `notes` says so.
    """
    rows = [vars(reading) for reading in posted.readings]
    readings = [
        PostedReading(row["start"], {name: row[name] for name in METERED_FIELDS if row[name] is not None})
        for row in rows
    ]
    return answer(user.add_readings(readings, posted.minutes))


@router.get("/sites/{site}/battery", response_model=BatteryNow, tags=["Devices"])
def get_battery(user: DeviceAtSite) -> Response:
    """What the link last saw and did. With no link, the state `reported` gives the site's own last readings."""
    return answer(day_view.reported_battery(user.site, user.now))


@router.get("/sites/{site}/days/{day}", response_model=day_view.ShownDay, tags=["Bids"])
def get_day(user: AtSite, day: Day, version: Annotated[int | None, Query(ge=1)] = None) -> Response:
    """The versions of the day's bid, one version's periods and orders, the fills, and what the day earned."""
    return answer(day_view.view_day(user.site, day, version).shown())


@router.get("/sites/{site}/days/{day}/{name}", response_class=Response, tags=["Bids"])
def get_bid_file(
    user: AtSite, day: Day, name: day_view.BidFile, version: Annotated[int | None, Query(ge=1)] = None
) -> Response:
    return download(user, day, name, version)


@router.post("/sites/{site}/plans/{day}", response_model=Job, status_code=202, tags=["Bids"])
def plan_day(user: AtSite, day: Day, asked: PlanRequest | None = None, wait: Wait = 0) -> Response:
    """Reads the inbox and the feeds, settles what is due, and makes the day's bid."""
    return _job(user, user.plan(day, bool(asked and asked.force)), wait)


@router.post("/sites/{site}/submissions/{day}", response_model=Submitted, tags=["Bids"])
def mark_submitted(user: AtSite, day: Day, marked: Submission | None = None) -> Response:
    if marked and marked.none:
        return answer(user.submit_none(day))
    return answer(user.submit(day, marked.version if marked else None))


@router.get("/sites/{site}/positions/{day}", response_model=Cleared, tags=["Bids"])
def get_position(user: AtSite, day: Day) -> Response:
    """The position, the expected delivery, the open volume, the battery and the money, as of now. It writes nothing."""
    return labelled(user, show_position(user.site, user.now, day))


@router.post("/sites/{site}/clearings/{day}", response_model=Job, status_code=202, tags=["Bids"])
def clear_day(user: AtSite, day: Day, wait: Wait = 0) -> Response:
    """After the auction: what should have cleared, what is left open, and intraday advice, which goes on the record."""
    return _job(user, user.clear(day, None), wait)


@router.post("/sites/{site}/fills", response_model=Recorded, tags=["Bids"])
def post_fills(user: AtSite, posted: Fills) -> Response:
    """They replace the fills on record for their market and periods."""
    entered = enumerate(posted.fills, 1)
    return answer(user.add_fills([EnteredFill(f"fill {n}", f.start, f.market, f.mwh, f.price) for n, f in entered]))


@router.post("/sites/{site}/fills/file", response_model=Recorded, tags=["Bids"])
def post_fills_file(user: AtSite, file: UploadFile) -> Response:
    return answer(user.add_fills_file(file.filename or "", file.file.read()))


@router.get("/sites/{site}/changes", response_model=changes.InForce, tags=["Changes"])
def get_changes(user: AtSite) -> Response:
    """The outages and overrides that are not over."""
    return answer(changes.in_force(user.site, user.now))


@router.post("/sites/{site}/outages/preview", response_model=changes.Weighed, tags=["Changes"])
def preview_outage(user: AtSite, asked: OutageRequest) -> Response:
    """The expected money before and after. Nothing is written."""
    return labelled(user, user.weigh(asked.change()))


@router.post("/sites/{site}/outages", response_model=list[Job], tags=["Changes"])
def declare_outage(user: AtSite, asked: OutageRequest) -> Response:
    """Needs a reason. Gives the jobs that plan again the days whose gate is open."""
    return answer(user.make_change(asked.change(), asked.reason))


@router.delete("/sites/{site}/outages/{outage}", response_model=list[Job], tags=["Changes"])
def end_outage(user: AtSite, outage: str) -> Response:
    """Ends it now, or withdraws one that has not begun."""
    return answer(user.end_outage(outage))


@router.post("/sites/{site}/overrides/preview", response_model=changes.Weighed, tags=["Changes"])
def preview_override(user: AtSite, asked: OverrideRequest) -> Response:
    return labelled(user, user.weigh(asked.change()))


@router.post("/sites/{site}/overrides", response_model=list[Job], tags=["Changes"])
def override_periods(user: AtSite, asked: OverrideRequest) -> Response:
    """Needs a reason. Gives the jobs that plan again the days whose gate is open."""
    return answer(user.make_change(asked.change(), asked.reason))


Answers = Annotated[
    str,
    Form(
        description='JSON with the keys of `[[files]]`, such as {"as": "pv_mwh"}. '
        "With none, those of the last file like it are used."
    ),
]


def _answers(text: str) -> dict[str, Any] | None:
    try:
        answers = json.loads(text)
    except (ValueError, RecursionError):
        answers = None
    if not isinstance(answers, dict):
        raise SettingsError('hints: give a JSON object, such as {"as": "pv_mwh"}.')
    return answers or None


@router.post("/sites/{site}/files/preview", response_model=dict[str, Any], tags=["Data"])
def preview_file(user: AtSite, file: Annotated[UploadFile, File()], hints: Answers = "{}") -> Response:
    """How the file would be read, and its `effect`. A refusal has the `questions` that `hints` can answer."""
    user.need("trader")
    content = file.file.read()
    found = uploads.preview_upload(user.site, user.now, file.filename or "", content, _answers(hints))
    moved = {"replaced": found.replaced, "settled_days": found.settled_days}
    return answer({**found.reading.describe(), "effect": found.imported, **moved})


@router.post("/sites/{site}/files", response_model=Imported, tags=["Data"])
def keep_file(
    user: AtSite, file: Annotated[UploadFile, File()], hints: Answers = "{}", backfill: Annotated[bool, Form()] = False
) -> Response:
    return answer(user.keep_file(file.filename or "", file.file.read(), _answers(hints), backfill))


@router.post("/sites/{site}/checks", response_model=Job, status_code=202, tags=["Data"])
def check_history(user: AtSite, wait: Wait = 0) -> Response:
    """Screens the whole history. The job's result lists what is set aside or flagged."""
    return _job(user, user.check(None), wait)


@router.post("/sites/{site}/rulings", response_model=Ruled, tags=["Data"])
def rule_on_values(user: AtSite, asked: RulingRequest) -> Response:
    """Accepts or rejects the values of a column in the periods from `first` to `last`."""
    return answer(user.rule(asked.column, asked.first, asked.last, asked.accept, asked.comment))


@router.get("/money", response_model=dict[str, SiteMoney], tags=["Money"])
def get_all_money(user: Reader, first: Day | None = None, last: Day | None = None) -> Response:
    return answer({key: site_money(user.at(key).site, first, last) for key in user.site_keys()})


@router.get("/group", response_model=Group, tags=["Money"])
def get_group(user: Reader, first: Day, last: Day) -> Response:
    """What the sites' imbalances would have cost as one balancing group, on days with published prices."""
    return answer(user.as_group(first, last))


@router.get("/sites/{site}/money", response_model=SiteMoney, tags=["Money"])
def get_money(user: AtSite, first: Day | None = None, last: Day | None = None) -> Response:
    """The days as they were last settled, and their sums by month."""
    return answer(site_money(user.site, first, last))


@router.post("/sites/{site}/settlements", response_model=Job, status_code=202, tags=["Money"])
def settle_days(user: AtSite, wait: Wait = 0) -> Response:
    return _job(user, user.settle(), wait)


@router.post("/sites/{site}/reports/{month}", response_model=Job, status_code=202, tags=["Money"])
def make_report(
    user: AtSite, month: Annotated[str, Path(pattern=r"^\d{4}-\d\d$")], lang: LanguageCode | None = None, wait: Wait = 0
) -> Response:
    """Writes `out/MONTH/report.html` and `report.xlsx`."""
    return _job(user, user.report(parse_day(f"{month}-01", "month"), lang), wait)


@router.post("/sites/{site}/backtests", response_model=Job, status_code=202, tags=["Money"])
def start_backtest(user: AtSite, asked: BacktestRequest, wait: Wait = 0) -> Response:
    """Writes into `out/backtests/FIRST_LAST/`. An earlier one of those days moves to `FIRST_LAST_ID/`."""
    return _job(user, user.backtest(asked.first, asked.last, asked.strategies, asked.lang), wait)


@router.post("/sites/{site}/forecasts", response_model=Job, status_code=202, tags=["Data"])
def score_forecasts(user: AtSite, first: Day, last: Day, lang: LanguageCode | None = None, wait: Wait = 0) -> Response:
    """Scores the forecasts of these days and ranks their `sources`, as `sunbid forecast` does, into `out/forecast/`."""
    return _job(user, user.forecast(first, last, lang), wait)


@router.get("/sites/{site}/out/{name:path}", response_class=Response, tags=["Money"])
def get_output_file(user: AtSite, name: str) -> Response:
    """A report or a table from the site's `out` folder."""
    return output(user, name)


@router.get("/sites/{site}/jobs/{job}", response_model=Job, tags=["Sites"])
def get_job(user: AtSite, job: str, wait: Wait = 0) -> Response:
    return answer(user.desk.jobs.get(user.key, job, wait))


@router.get("/log", response_model=list[Change], tags=["People"])
def get_log(
    user: Reader,
    site: str | None = None,
    before: Annotated[int | None, Query(ge=1, le=2**53, description="Only lower ids.")] = None,
    devices: Annotated[bool, Query(description="With readings and set-points.")] = True,
) -> Response:
    """The last hundred changes, with who made each and when."""
    sites = user.caller.sites
    if site and user.caller.may_see(site):
        sites = (site,)
    return answer(user.desk.accounts.changes(sites, before, devices))
