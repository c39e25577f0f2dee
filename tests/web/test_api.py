"""The API gives what the commands give, and holds to its document."""

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance, status_code_conformance

from sunbid.site import load_site
from sunbid.web.jobs import Job
from tests.services.live import D1, D2, at
from tests.web.served import PLANT, TOKEN, serving


def test_a_set_point_is_the_commands_and_only_a_post_gives_it(desk, cli):
    device, before = desk.with_role("device"), desk.fingerprint()
    shown = device.get(f"{PLANT}/setpoint", params={"soc": 0.5}).json()
    assert not shown["given"] and desk.fingerprint() == before
    printed = cli("control", desk.folder / "plant", "--now", f"{D1}T10:30", "--soc", "0.5", "--show", "--json").json
    assert shown == printed
    assert device.post(f"{PLANT}/setpoint", json={"soc": 0.5}).json() == shown | {"given": True}
    assert desk.api.get("/api/v1/log").json()[0]["action"] == "set-point"
    assert device.get(f"{PLANT}/setpoint", params={"at": "2025-07-01T10:00"}).status_code == 409


def test_posted_readings_reach_control_once(desk):
    device = desk.with_role("device")
    desk.desk.replayed = at(D1, "11:00")
    reading = {"start": f"{D1}T10:00+03:00", "stored_mwh": 1.25}
    for new_values in (1, 0):
        assert device.post(f"{PLANT}/readings", json={"readings": [reading]}).json()["new_values"] == new_values
    point = device.post(f"{PLANT}/setpoint").json()
    assert (point["opening_mwh"], point["opening_from"]) == (1.25, "measured")
    quarters = [{"start": f"{D1}T10:{minute}+03:00", "pv_mwh": 0.5} for minute in ("00", "15", "30", "45")]
    assert device.post(f"{PLANT}/readings", json={"readings": quarters, "minutes": 15}).json()["new_values"] == 1
    before = desk.fingerprint()
    for start, cause in ((f"{D1}T11:00+03:00", "not over"), (f"{D1}T09:10+03:00", "no 60-minute period")):
        reply = device.post(f"{PLANT}/readings", json={"readings": [reading | {"start": start}]})
        assert (reply.status_code, cause in reply.json()["detail"]) == (400, True)
    assert desk.fingerprint() == before


def test_a_download_is_the_bid_file(desk):
    for name in ("bid.csv", "schedule.csv"):
        assert (
            desk.api.get(f"{PLANT}/days/{D2}/{name}").content == (desk.folder / f"plant/out/{D2}/{name}").read_bytes()
        )
    assert desk.api.get(f"{PLANT}/days/{D2}/bid.csv", params={"version": 2}).status_code == 409


def test_the_readers_questions_are_answered_by_hints(desk):
    file = {"file": ("logger.csv", "time,value\n2025-05-14 08:00,3100\n2025-05-14 09:00,3200\n")}
    before = desk.fingerprint()
    for route in ("files/preview", "files"):
        assert "as" in [one["key"] for one in desk.api.post(f"{PLANT}/{route}", files=file).json()["questions"]]
    hints = {"hints": '{"as": "idm_price"}'}
    assert desk.api.post(f"{PLANT}/files/preview", files=file, data=hints).json()["columns"]["idm_price"]["values"] == 2
    assert desk.fingerprint() == before
    assert desk.api.post(f"{PLANT}/files", files=file, data=hints).json()["files"][0]["new_values"] == 2
    # The answer stays with the file, so the next run that reads the inbox does not refuse it.
    assert not [note for note in desk.api.post(f"{PLANT}/setpoint").json()["notes"] if "left out" in note["text"]]


def test_settings_change_key_by_key(desk):
    file = desk.folder / "plant" / "site.toml"
    file.write_text("# Our plant.\n" + file.read_text())
    before, form = load_site(file), desk.api.get(f"{PLANT}/settings").json()
    assert desk.api.put(f"{PLANT}/settings", json=form | {"fee_per_mwh": 7.5}).status_code == 204
    assert load_site(file) == before.model_copy(
        update={"market": before.market.model_copy(update={"fee_per_mwh": 7.5})}
    )
    text = file.read_text()
    for wrong in ({"currency": "EUR"}, {"soc_min": 0.9, "soc_max": 0.1}, {"pv_capacity_mw": None}):
        assert desk.api.put(f"{PLANT}/settings", json=form | wrong).status_code == 400
    assert file.read_text() == text and text.startswith("# Our plant.")


def test_further_sites_are_found_again(tmp_path):
    battery = {
        "name": "Схід",
        "role": "storage",
        "battery_power_mw": 1,
        "battery_energy_mwh": 2,
        "ukraine_preset": True,
    }
    with serving(tmp_path, new=None) as desk:
        assert desk.api.post("/api/v1/sites", json=battery | {"role": "producer"}).status_code == 400
        assert [desk.api.post("/api/v1/sites", json=battery).json()["site"] for _ in range(2)] == ["new", "site-1"]
    assert load_site(tmp_path / "new").prices.caps
    with serving(tmp_path, new=None) as desk:
        assert [site["site"] for site in desk.api.get("/api/v1/sites").json()] == ["new", "site-1"]


@pytest.fixture(scope="module")
def fuzzed(planned_folder, tmp_path_factory):
    with serving(tmp_path_factory.mktemp("fuzzed"), plant=planned_folder) as desk:
        # Plans and backtests for random days would take minutes, so the work that is asked for is not begun.
        desk.desk.jobs.start = lambda site, kind, subject, by, *rest: Job("0", site, kind, subject, by)
        desk.desk.jobs.get = lambda site, number, wait=0: Job("0", site, "plan", "", "")
        yield desk


@pytest.mark.xdist_group("fuzzed")
def test_generated_requests_get_documented_answers(fuzzed):
    document = fuzzed.api.get("/openapi.json").json()
    known = {"site": "plant", "day": str(D2)}
    for parameter in (
        one for path in document["paths"].values() for verb in path.values() for one in verb.get("parameters", ())
    ):
        if parameter["in"] == "path" and parameter["name"] in known:
            parameter["schema"] = {"type": "string", "enum": [known[parameter["name"]]]}
    operations = [found.ok() for found in schemathesis.openapi.from_dict(document).get_all_operations()]
    assert len(operations) > 30
    checks, answered = [not_a_server_error, status_code_conformance, response_schema_conformance], set()
    for operation in operations:

        @settings(
            max_examples=8,
            derandomize=True,
            database=None,
            deadline=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(case=operation.as_strategy() | operation.as_strategy(generation_mode=GenerationMode.NEGATIVE))
        def ask(case):
            reply = case.call_and_validate(fuzzed.url, headers={"Authorization": f"Bearer {TOKEN}"}, checks=checks)
            if reply.status_code < 300:
                answered.add(case.operation.label)

        ask()
    assert len(answered) > 20
