"""What goes wrong at the desk is told in the reader's language, and sends nobody to a shell."""

import ast
import builtins
import pickle
import re

import pytest

from scripts.messages import PACKAGE, extract
from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.inputs.read import read_bytes
from sunbid.reports.kit import Language
from sunbid.services.ingest import import_inbox
from sunbid.site import load_site
from sunbid.store.encoding import from_notes, to_notes
from tests.services.live import D2
from tests.web.served import Tab, post_form

NOT_AT_THE_DESK = (
    # Commands, Python programs and the HTTP API.
    "api/",
    "cli/",
    "web/api/",
    "web/desk.py",
    "site/history.py",
    "reports/folder.py",
    "reports/kit/language.py",
    "services/backup.py",
    "services/check.py",
    "services/demo.py",
    "services/investment.py",
    # Studies that only a command starts.
    "studies/dispatch/",
    "studies/green_tariff.py",
    "studies/lifetime/",
    "studies/sensitivity.py",
    # Installing and starting the service and the link.
    "common/errors.py",
    "common/plugins.py",
    "devices/",
    "flows/",
    "services/link/",
    "system/workers.py",
    "web/server.py",
    "web/sites.py",
)
FOR_A_SHELL = re.compile(r"`|(?<!\w)--[a-z]|\{(path|folder|inbox)}|sunbid\.db")
BAD_CELL = b"time,pv_mwh\n2025-05-01T10:00+03:00,1.5\n2025-05-01T11:00+03:00,1.2.3\n2025-05-01T12:00+03:00,2\n"


def untranslatable_errors(source, in_settings=False):
    """The lines that give an error plain text. The settings' validators raise `ValueError`."""
    for call in ast.walk(ast.parse(source)):
        if not isinstance(call, ast.Call) or not call.args:
            continue
        name = getattr(call.func, "id", "")
        is_ours = name.endswith("Error") and not hasattr(builtins, name)
        is_text = isinstance(call.args[0], ast.Constant | ast.JoinedStr | ast.BinOp)
        if is_text and (is_ours or (in_settings and name == "ValueError")):
            yield call.lineno


def test_every_error_that_can_reach_the_desk_is_a_note():
    assert list(untranslatable_errors('raise InputError(f"{name}: no.")\nraise InputError(Note("No."))')) == [1]
    modules = {path.relative_to(PACKAGE).as_posix(): path for path in PACKAGE.rglob("*.py")}
    assert [start for start in NOT_AT_THE_DESK if not any(name.startswith(start) for name in modules)] == []
    plain = [
        f"{name}:{line}"
        for name, path in modules.items()
        if not name.startswith(NOT_AT_THE_DESK)
        for line in untranslatable_errors(path.read_bytes(), in_settings=name.startswith("site/"))
    ]
    assert plain == []


def test_no_note_names_a_command_a_flag_or_a_path():
    templates = extract(calls_of={"Note": 1})
    assert {place: text for (text,), place in templates.items() if FOR_A_SHELL.search(text)} == {}


def test_an_error_is_translated_after_a_process_and_the_store_have_passed_it_on():
    with pytest.raises(InputError) as raised:
        read_bytes(BAD_CELL, "meter.csv")
    error = pickle.loads(pickle.dumps(raised.value))
    [note] = to_notes(from_notes([Note("A file was left out. {cause}", {"cause": str(error)})]))
    assert "meter.csv, row 3, column 'pv_mwh': '1.2.3' is not a number." in str(note)
    assert "meter.csv, рядок 3, стовпець 'pv_mwh': '1.2.3' — не число." in Language("uk", "UAH").note(note)


@pytest.fixture
def person(desk):
    person = desk.logged_in()
    person.headers["accept-language"] = "uk"
    return person


def dropped(person, action, content):
    sent = post_form(person, f"/sites/plant/{action}", {}, files={"file": ("meter.csv", content)})
    return Tab.open(person, sent.headers["location"]).text if sent.is_redirect else Tab(person, sent.text).text


def test_a_file_is_refused_in_ukrainian_and_its_question_is_asked_without_flags(desk, person):
    assert "meter.csv, рядок 3, стовпець 'pv_mwh': '1.2.3' — не число." in dropped(person, "data/files", BAD_CELL)
    asked = dropped(person, "data/files", BAD_CELL.replace(b"pv_mwh", b"x").replace(b"1.2.3", b"1"))
    assert "meter.csv: невідомо, що містить стовпець 'x'." in asked
    assert "--as" not in asked


def test_a_refused_file_in_the_inbox_stays_in_ukrainian_when_its_cause_comes_from_the_store(desk):
    (desk.folder / "plant" / "inbox" / "meter.csv").write_bytes(BAD_CELL)
    site = load_site(desk.folder / "plant")
    for _ in range(2):
        [note] = import_inbox(site, desk.desk.now).notes
        assert "рядок 3" in Language("uk", "UAH").note(note)


def test_a_setting_a_fill_and_a_change_are_refused_in_ukrainian(person):
    settings = Tab.open(person, "/sites/plant/settings").send("settings", soc_min="90", soc_max="50")
    assert re.search("значення «[^»]+» має бути меншим за «", settings.text)
    assert settings.marked == ["soc_min"]
    fills = f"start,bid_mwh\n{D2}T12:00+03:00,900\n".encode()
    assert "meter.csv, рядок 2: це 900 МВт" in dropped(person, "fills/file", fills)
    change = f"kind=override&part=battery&value=50&start={D2}T19:00&end={D2}T20:00&reason=x"
    assert "50 МВт — поза межами потужності УЗЕ" in Tab.open(person, f"/sites/plant/change?{change}").text


def test_a_failed_job_is_told_in_ukrainian_without_the_servers_paths(desk, person):
    days = {"first": "2020-01-01", "last": "2020-01-02"}
    job = post_form(person, "/sites/plant/backtest", days).headers["location"]
    failed = desk.desk.jobs.get("plant", job.rpartition("/")[2], wait_seconds=120)
    assert str(desk.folder) in failed.error
    page = Tab.open(person, job).text
    assert "У жодному файлі немає стовпця «Ціна небалансу»" in page
    assert str(desk.folder) not in page


def test_broken_settings_are_told_in_ukrainian_on_the_overview(desk, person):
    file = desk.folder / "plant" / "site.toml"
    file.write_text(file.read_text() + "\n[nonsense]\n")
    page = Tab.open(person, "/sites/plant").text
    assert "nonsense: невідоме налаштування." in page
    assert str(desk.folder) not in page
