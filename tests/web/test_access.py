"""Who may do what."""

import re
import sqlite3
from contextlib import closing

import pytest

from sunbid.services.backup import ACCOUNTS_FILE
from sunbid.web.accounts import Accounts
from sunbid.web.api import facts as facts_api
from sunbid.web.api import people as people_api
from sunbid.web.api import routes
from sunbid.web.app import PAGES
from sunbid.web.guard import MOST_UPLOAD_MB, OPEN_PATHS, Guesses
from sunbid.web.pages.request import local_address
from sunbid.web.refusals import Refusal
from tests.services.live import D2
from tests.web.served import PASSWORD, PLANT, TOKEN, post_form, serving

_EXAMPLES = {"site": "plant", "day": str(D2), "name": "bid.csv", "month": "2025-05", "year": "2025"}
_MODULES = (routes, people_api, facts_api, *PAGES)
ROUTES = [
    (method, re.sub(r"\{(\w+)[^}]*}", lambda blank: _EXAMPLES.get(blank[1], "x"), route.path))
    for module in _MODULES
    for route in module.router.routes
    for method in route.methods
    if route.path not in OPEN_PATHS
]
FOR_DEVICES = {*(f"{PLANT}/{name}" for name in ("setpoint", "readings", "battery")), "/assets/bid.csv"}
SPAN = {"start": f"{D2}T12:00+03:00", "end": f"{D2}T13:00+03:00", "reason": "a test"}


def test_every_route_but_three_needs_a_login_or_a_token(desk):
    assert len(ROUTES) > 60
    nobody, wrong = desk.client(), desk.client("not-the-token")
    for method, path in ROUTES:
        assert wrong.request(method, path).status_code == 401, path
        reply = nobody.request(method, path)
        if path.startswith("/api/"):
            assert reply.status_code == 401, path
        else:
            assert (reply.status_code, reply.headers["location"][:6]) == (303, "/login"), path
    assert [nobody.get(path).status_code for path in sorted(OPEN_PATHS)] == [200, 200, 200]
    assert nobody.get("/health").json() == {"status": "ok"}


def test_a_device_reaches_only_its_own_routes(desk):
    device = desk.with_role("device")
    for method, path in ROUTES:
        for_devices = path in FOR_DEVICES or (method, path) == ("GET", "/api/v1/sites")
        assert (device.request(method, path).status_code == 403) == (not for_devices), (method, path)


def test_a_viewer_reads_and_changes_nothing_and_no_reading_writes(desk):
    viewer, before = desk.with_role("viewer"), desk.fingerprint()
    bodies = {
        "setpoint": {},
        "readings": {"readings": [{"start": "2025-05-14T08:00+03:00", "pv_mwh": 1}]},
        "fills": {"fills": [{"start": SPAN["start"], "mwh": 1}]},
        "outages": {"part": "pv", **SPAN},
        "overrides": {"part": "battery", "value": 0, **SPAN},
        "rulings": {"column": "pv_mwh", "first": SPAN["start"], "last": SPAN["start"], "accept": False},
        "backtests": {"first": "2025-05-12", "last": "2025-05-12"},
        f"plans/{D2}": {},
        f"submissions/{D2}": {},
        "settlements": {},
    }
    for path, body in bodies.items():
        assert viewer.post(f"{PLANT}/{path}", json=body).status_code == 403, path
    for method, path in ROUTES:
        status = viewer.request(method, path).status_code
        assert status < 500 and (method == "GET" or status >= 400 or path == "/logout"), (method, path)
        if method == "GET":
            assert desk.api.get(path).status_code < 500, path
    assert viewer.get("/").status_code == viewer.get(f"{PLANT}/status").status_code == 200
    assert viewer.get("/people").status_code == 403
    assert desk.fingerprint() == before


def test_a_token_for_one_site_sees_no_other(planned_folder, tmp_path):
    with serving(tmp_path, plant=planned_folder, other=planned_folder) as desk:
        bound = desk.with_role("trader", "other")
        assert [site["site"] for site in bound.get("/api/v1/sites").json()] == ["other"]
        assert list(bound.get("/api/v1/money").json()) == ["other"]
        assert bound.get(f"{PLANT}/status").status_code == bound.get("/sites/plant").status_code == 403
        assert bound.post("/api/v1/tokens", json={"name": "wider", "role": "trader"}).status_code == 403
        assert desk.api.get("/").text.count("Open the site") == 2


def test_revoking_and_logging_out_work_at_once(desk):
    device, trader, viewer = desk.with_role("device"), desk.logged_in(), desk.logged_in("ivan", "viewer")
    assert device.get("/api/v1/sites").status_code == viewer.get("/").status_code == 200
    for name in ("device none", "ivan"):
        assert desk.api.delete(f"/api/v1/people/{name}").status_code == 204
    assert (device.get("/api/v1/sites").status_code, viewer.get("/").status_code) == (401, 303)
    assert desk.api.delete("/api/v1/people/olha").status_code == 409  # The last admin stays.
    trader.get("/log")
    kept = desk.client()
    kept.cookies.update(trader.cookies)
    post_form(trader, "/logout", {})
    assert kept.get("/").status_code == 303


def test_a_link_works_once_and_no_secret_is_kept_or_logged(desk):
    link = desk.api.post("/api/v1/invitations", json={"name": "Olha", "role": "admin"}).json()["secret"]
    token = desk.api.post("/api/v1/tokens", json={"name": "ems", "role": "device"}).json()["secret"]
    code, person = link.partition("=")[2], desk.client()
    fields = {"invitation": code, "password": PASSWORD, "password_again": PASSWORD}
    short = fields | {"password": "short", "password_again": "short"}
    assert post_form(person, "/login", short, link).status_code == 400
    assert post_form(person, "/login", fields, link).status_code == 303
    assert person.get("/people").status_code == 200
    assert (
        desk.client().get(link).status_code == post_form(desk.client(), "/login", fields, "/login").status_code == 403
    )
    with closing(sqlite3.connect(desk.folder / "plant" / ACCOUNTS_FILE)) as file:
        kept = "\n".join(file.iterdump())
    assert "$argon2id$" in kept
    assert [secret for secret in (code, token, PASSWORD, TOKEN) if secret in kept] == []


def test_a_change_by_cookie_needs_the_pages_token(desk):
    trader, fields = desk.logged_in(), {"day": str(D2), "version": "1"}
    assert trader.post("/sites/plant/submit", data=fields).status_code == 403
    assert trader.post("/sites/plant/submit", data=fields | {"csrf": "another"}).status_code == 403
    assert trader.post(f"{PLANT}/submissions/{D2}").status_code == 403
    trader.headers["Sec-Fetch-Site"] = "cross-site"
    assert post_form(trader, "/sites/plant/submit", fields).status_code == 403
    assert not desk.api.get(f"{PLANT}/status").json()["submitted"]
    trader.headers["Sec-Fetch-Site"] = "same-origin"
    assert post_form(trader, "/sites/plant/submit", fields).status_code == 303
    last = desk.api.get("/api/v1/log").json()[0]
    assert (last["who"], last["site"], last["action"], last["detail"]) == ("olha", "plant", "submission", f"{D2} v1")


def test_guessing_is_cut_short(desk):
    desk.logged_in()
    guesser = desk.client()
    passwords = [*(f"guess {number}" for number in range(5)), PASSWORD]
    replies = [post_form(guesser, "/login", {"name": "olha", "password": one}, "/login") for one in passwords]
    assert [reply.status_code for reply in replies] == [401] * 5 + [429]
    assert int(replies[-1].headers["retry-after"]) > 200
    codes = [guesser.get("/api/v1/sites", headers={"Authorization": f"Bearer {n}"}).status_code for n in range(21)]
    assert codes == [401] * 20 + [429]
    assert desk.api.get("/api/v1/sites").status_code == 429  # Or the guesser could go on, and would see a hit.


def test_a_lock_out_passes():
    now = [0.0]
    guesses = Guesses(2, 300, lambda: now[0])
    for secret in ("old token", "old token", "another"):
        guesses.count("here", secret)
    with pytest.raises(Refusal):
        guesses.count("here", "a third")
    guesses.count("elsewhere", "a third")
    now[0] = 301
    guesses.count("here", "a third")


def test_a_large_body_is_refused_with_its_limit(desk):
    before = desk.fingerprint()
    reply = desk.api.post(f"{PLANT}/files", files={"file": ("big.csv", b"0" * (MOST_UPLOAD_MB * 1_000_000 + 1))})
    assert (reply.status_code, f"{MOST_UPLOAD_MB} MB" in reply.json()["detail"]) == (413, True)
    unmeasured = (b" " * 100_000 for _ in range(11))
    reply = desk.api.post(f"{PLANT}/readings", content=unmeasured, headers={"Content-Type": "application/json"})
    assert reply.status_code == 413
    assert desk.fingerprint() == before


def test_no_name_leads_out_of_its_folder(desk):
    plant = desk.folder / "plant"
    (desk.folder / "private.csv").write_text("private")
    (plant / "out" / "link.csv").symlink_to(desk.folder / "private.csv")
    for name in ("..%2Fsite.toml", "..%2F..%2Fprivate.csv", "link.csv", "%00.csv", f"{desk.folder}/private.csv"):
        assert desk.api.get(f"{PLANT}/out/{name}").status_code == 404, name
    assert desk.api.get(f"{PLANT}/out/{D2}/bid.csv").status_code == 200
    assert desk.api.get("/api/v1/sites/..%2Fplant/status").status_code == 404
    before, content = set(desk.fingerprint()), b"start,idm_price\n2025-05-14T08:00+03:00,1\n2025-05-14T09:00+03:00,2\n"
    for name in ("../../site.toml", "..\\up.csv", ".hidden.csv", "nul.csv", "я" * 300 + ".csv"):
        assert desk.api.post(f"{PLANT}/files", files={"file": (name, content)}).status_code == 200, name
    added = set(desk.fingerprint()) - before
    assert len(added) == 5 and {file.parent.parent for file in added} == {plant / "inbox" / "uploads"}
    assert {local_address(one) for one in ("//other.example", "/\\other.example", "https://other.example")} == {"/"}


def test_a_path_that_looks_like_a_host_gives_no_link_to_it(desk):
    viewer = desk.with_role("viewer")
    page = viewer.get(viewer.base_url.copy_with(raw_path=b"//other.example/login"))
    assert page.status_code == 404
    assert 'href="/?lang=uk"' in page.text and '"//other.example' not in page.text


def test_behind_tls_the_cookie_is_secure_and_links_name_the_proxy(planned_folder, tmp_path):
    with serving(tmp_path, public_url="https://desk.example", plant=planned_folder) as desk:
        headers = desk.client().get("/login").headers
        assert {"httponly", "secure", "samesite=lax"} <= set(headers["set-cookie"].lower().split("; "))
        assert "default-src 'none'" in headers["content-security-policy"]
        link = desk.api.post("/api/v1/invitations", json={"name": "ivan", "role": "viewer"}).json()["secret"]
        assert link.startswith("https://desk.example/login?")


def test_accounts_outlive_the_desk(tmp_path):
    with closing(Accounts(tmp_path / "desk.db")) as first:
        token, key = first.add_token("ems", "device", None), first.signing_key
    with closing(Accounts(tmp_path / "desk.db")) as second:
        assert (second.holder("token", token).name, second.signing_key) == ("ems", key)
        assert second.holder("session", token) is None
