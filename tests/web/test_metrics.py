"""The desk, its API and `/metrics` show the same alarms."""

from prometheus_client.parser import text_string_to_metric_families

from sunbid.common.notes import Note
from sunbid.services.alarms import set_alarm
from sunbid.site import load_site
from tests.services.live import D2, eve
from tests.web.served import PLANT


def samples(client, name):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return [(one.labels, one.value) for family in families for one in family.samples if one.name == name]


def test_metrics_need_a_token_that_may_read(desk):
    clients = (desk.client(), desk.client("wrong"), desk.with_role("device"), desk.with_role("viewer"))
    assert [client.get("/metrics").status_code for client in clients] == [401, 401, 403, 200]


def test_an_alarm_shows_alike_everywhere_and_a_destroyed_store_is_one(desk, tmp_path):
    viewer, folder = desk.with_role("viewer"), tmp_path / "plant"
    assert samples(viewer, "sunbid_alarms") == [({"site": "plant"}, 0)]
    assert samples(viewer, "sunbid_bid_ready") == [({"site": "plant"}, 1)]
    set_alarm(load_site(folder), "battery", Note("The battery has tripped."), eve(D2))
    assert samples(viewer, "sunbid_alarm") == [({"site": "plant", "alarm": "battery"}, 1)]
    assert [alarm["name"] for alarm in viewer.get(f"{PLANT}/status").json()["alarms"]] == ["battery"]
    assert "The battery has tripped." in viewer.get("/sites/plant", follow_redirects=True).text
    (folder / "sunbid.db").write_bytes(b"not a database" * 100)
    assert [labels["alarm"] for labels, _ in samples(viewer, "sunbid_alarm")] == ["battery", "store"]
    assert [alarm["name"] for alarm in viewer.get(f"{PLANT}/alarms").json()] == ["battery", "store"]
    assert viewer.get("/health").json() == {"status": "ok"}
