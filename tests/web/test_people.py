"""Managing people: roles, sites, links, passwords, and what ends with a leaver."""

import re
import sqlite3
from contextlib import closing

import pytest

from sunbid.common.errors import StoreError
from sunbid.web.accounts import Accounts, Caller
from tests.helpers import ROOT
from tests.web.served import PASSWORD, PLANT, post_form, serving

NEW_PASSWORD = {"password": "another long password", "password_again": "another long password"}


def shown_secret(person, action, fields):
    post_form(person, action, fields)
    return re.search(r"(?<=[=>])[\w-]{43}(?=<)", person.get("/people").text)[0]


def test_a_trader_cannot_touch_the_owner(desk):
    desk.logged_in("owner")
    trader = desk.logged_in("trader", "trader")
    for action in ("revoke", "reset", "access", "invite", "token", "cancel"):
        assert post_form(trader, f"/people/{action}", {"name": "owner", "role": "admin"}).status_code == 403
    assert desk.with_role("trader").delete("/api/v1/people/owner").status_code == 403
    assert (trader.get("/people").status_code, trader.get("/new").status_code) == (403, 200)


@pytest.mark.parametrize("how", ["revoked", "made a viewer"])
def test_what_an_admin_issued_is_shown_first_and_ends_with_them(desk, how):
    owner, leaver, colleagues = desk.logged_in("owner"), desk.logged_in("leaver"), desk.with_role("viewer")
    token = desk.client(shown_secret(leaver, "/people/token", {"name": "Script", "role": "admin"}))
    reset = shown_secret(leaver, "/people/reset", {"name": "owner"})
    second = desk.client(token.post("/api/v1/tokens", json={"name": "second", "role": "trader"}).json()["secret"])
    issued = desk.api.get("/api/v1/people/leaver/issued").json()
    assert [one["name"] for one in issued["tokens"] + issued["invitations"]] == ["script", "second", "owner"]

    action = "/people/revoke" if how == "revoked" else "/people/access"
    question = owner.get(action, params={"name": "leaver"}).text
    assert all(text in question for text in ("script", "second", "Link to reset the password"))
    assert token.get("/api/v1/sites").status_code == 200
    post_form(owner, action, {"name": "leaver", "role": "viewer"})

    assert [one.get("/api/v1/sites").status_code for one in (token, second, colleagues)] == [401, 401, 200]
    assert desk.client().get(f"/login?invitation={reset}").status_code == 403
    assert leaver.get("/people").status_code == (303 if how == "revoked" else 403)


def test_a_reset_changes_only_the_password_and_can_be_cancelled(desk):
    owner, trader = desk.logged_in("owner"), desk.logged_in("trader", "trader", ["plant"])
    accounts = desk.desk.accounts
    assert post_form(owner, "/people/reset", {"name": "tradr"}).status_code == 404
    assert post_form(owner, "/people/invite", {"name": "Trader", "role": "viewer"}).status_code == 409

    cancelled = shown_secret(owner, "/people/reset", {"name": "trader"})
    post_form(owner, "/people/cancel", {"name": "trader"})
    assert accounts.holder("invitation", cancelled) is None
    assert trader.get("/log").status_code == 200

    code = shown_secret(owner, "/people/reset", {"name": "trader"})
    post_form(desk.client(), "/login", {"invitation": code, **NEW_PASSWORD}, "/login")
    assert accounts.check_password("trader", NEW_PASSWORD["password"]) == Caller("trader", "trader", ("plant",))
    assert trader.get("/log").status_code == 303


def test_people_change_their_own_password_with_the_present_one(desk):
    elsewhere, here = desk.logged_in("manager", "viewer"), desk.client()
    post_form(here, "/login", {"name": "manager", "password": PASSWORD}, "/login")
    assert post_form(here, "/account", {"old_password": "a guess", **NEW_PASSWORD}).status_code == 400
    assert elsewhere.get("/log").status_code == 200
    post_form(here, "/account", {"old_password": PASSWORD, **NEW_PASSWORD})
    assert (here.get("/log").status_code, elsewhere.get("/log").status_code) == (200, 303)
    assert desk.desk.accounts.check_password("manager", PASSWORD) is None
    assert desk.desk.accounts.check_password("manager", NEW_PASSWORD["password"])


def test_a_limit_to_sites_holds_at_once_and_hides_the_rest_of_the_log(planned_folder, tmp_path):
    with serving(tmp_path, plant=planned_folder, east=planned_folder, west=planned_folder) as desk:
        owner, trader = desk.logged_in("owner"), desk.logged_in("trader", "trader")
        for site in ("plant", "east"):
            desk.with_role("device", site)
        post_form(owner, "/people/access", {"name": "trader", "role": "trader", "site:east": "on", "site:west": "on"})
        assert [site["site"] for site in trader.get("/api/v1/sites").json()] == ["east", "west"]
        assert trader.get(f"{PLANT}/status").status_code == trader.get("/new").status_code == 403
        assert {line["site"] for line in trader.get("/api/v1/log?site=plant").json()} == {"east"}
        assert desk.api.get("/api/v1/log").json()[0]["detail"] == "trader: trader → trader (east, west)"
        assert desk.api.put("/api/v1/people/trader", json={"role": "admin", "sites": ["east"]}).status_code == 400
        assert desk.api.put("/api/v1/people/owner", json={"role": "viewer"}).status_code == 409


def test_accounts_of_format_1_open_whole_and_traders_become_admins(tmp_path):
    dump = (ROOT / "tests" / "fixtures" / "accounts-1.sql").read_text()
    tokens = dict(re.findall(r"^-- token (.*): (.*)$", dump, re.MULTILINE))
    with closing(sqlite3.connect(tmp_path / "desk.db")) as db:
        db.executescript(dump)
    for _ in range(2):
        with closing(Accounts(tmp_path / "desk.db")) as accounts:
            assert accounts.signing_key in dump
            assert accounts.check_password("owner", PASSWORD) == Caller("owner", "admin")
            assert accounts.check_password("manager", PASSWORD) == Caller("manager", "viewer", None, "owner")
            assert [accounts.holder("token", token) for token in tokens.values()] == [
                Caller("script", "admin", None, "leaver"),
                Caller("east only", "trader", ("east",), "owner"),
                Caller("ems", "device", ("east",), "script"),
            ]
            assert [token.name for token in accounts.issued_by("leaver").tokens] == ["ems", "script"]
            assert len(accounts.changes(None, None, devices=True)) == 5


def test_accounts_of_a_newer_release_are_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "desk.db")) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(StoreError, match="newer release"):
        Accounts(tmp_path / "desk.db")
