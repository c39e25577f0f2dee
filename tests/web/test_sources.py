"""Naming and comparing forecast sources at the desk."""

from tests.services.live import D1, Live
from tests.web.served import PLANT, Tab, post_form


def test_a_vendor_is_named_on_upload_and_ranked_beside_sunbid(desk):
    readings = Live(desk.folder / "unused").frame["pv_mwh"]
    files = {"file": ("vendor.csv", (1.3 * readings).rename("pv_forecast_mwh").to_csv(index_label="start"))}
    kept = desk.api.post(f"{PLANT}/files", files=files, data={"hints": '{"source": "A & B"}', "backfill": "true"})
    assert kept.json()["files"][0]["columns"] == ["pv_forecast_mwh@A & B"]

    person = desk.logged_in()
    assert "PV forecast (pv_forecast_mwh@A & B)" in Tab.open(person, "/sites/plant/data").text
    assert person.get("/sites/plant/data/values", params={"column": "pv_forecast_mwh@A & B", "day": str(D1)}).is_success
    days = {"first": "2025-05-11", "last": "2025-05-12"}
    assert desk.with_role("viewer").post(f"{PLANT}/forecasts", params=days).status_code == 403
    address = post_form(person, "/sites/plant/data/sources", days).headers["location"]
    job = desk.desk.jobs.get("plant", address.rpartition("/")[2], wait_seconds=120)
    assert "A & B" in [row["source"] for row in job.result["sources"]["pv"]]
    report = person.get(address, follow_redirects=True).text
    assert "What each source adds" in report and "A &amp; B" in report


def test_a_span_that_ends_before_it_begins_starts_no_comparison(desk):
    days = {"first": "2025-05-12", "last": "2025-05-11"}
    reply = post_form(desk.logged_in(), "/sites/plant/data/sources", days)
    assert reply.status_code == 400 and "The last day is before the first." in reply.text
    assert not desk.desk.jobs.of_site("plant")
