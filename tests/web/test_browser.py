"""A trader's whole day in Chromium, from an empty folder to the money, with no shell."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

from sunbid.common.periods import DAY, local_text
from sunbid.services.link.run import run_link
from sunbid.site import load_site
from sunbid.site.history import published_at
from tests.devices.test_command import today  # noqa: F401
from tests.helpers import make_site
from tests.services.live import D1, D2, ZONE, at, eve
from tests.simulated import frame_for
from tests.web.served import PASSWORD, PLANT, serving

NAME = 'Sun & <b>Sons</b> "1"'
PATIENCE = 240_000
_STICKING_OUT = "[...document.querySelectorAll('body *:not(.plot *)')].filter(one => one.getBoundingClientRect().right > innerWidth + 1).map(one => one.outerHTML.slice(0, 80))"  # noqa: E501
_UNLABELLED = "[...document.querySelectorAll('input:not([type=hidden]), select')].filter(one => !one.labels.length && !one.ariaLabel).map(one => one.name)"  # noqa: E501


def as_file(name, table):
    return {"name": name, "mimeType": "text/csv", "buffer": table.to_csv(index_label="start").encode()}


def published_by(frame, now):
    site, known = make_site(), frame.copy()
    for column in known:
        known[column] = known[column].where(published_at(site, column, known.index, 60) <= now)
    return known.set_axis(local_text(known.index, ZONE)).dropna(how="all").dropna(axis="columns", how="all")


class Trader:
    def __init__(self, browser, desk, **options):
        self.desk, self.faults = desk, []
        context = browser.new_context(base_url=desk.url, permissions=["clipboard-read", "clipboard-write"], **options)
        self.page = page = context.new_page()
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("console", lambda line: line.type == "error" and self.faults.append(line.text))
        page.on("request", lambda asked: asked.url.startswith(desk.url) or self.faults.append(asked.url))

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).first.click()

    def follow(self, name):
        self.page.get_by_role("link", name=name, exact=True).first.click()

    def fill(self, entries, within=None):
        for label, value in entries.items():
            (within or self.page).get_by_label(label).first.fill(str(value))

    def sees(self, text):
        expect(self.page.locator("main")).to_contain_text(text, timeout=PATIENCE)

    def figure(self, label):
        text = self.page.locator(".figure", has_text=label).first.locator("b").inner_text()
        return float(text.replace(",", "").replace("−", "-"))


@pytest.fixture(scope="module")
def trader(browser, tmp_path_factory):
    with serving(tmp_path_factory.mktemp("day"), eve(D1, "10:00"), plant=None) as desk:
        yield Trader(browser, desk)


def on_a_phone(browser, desk, name, locale):
    person = Trader(browser, desk, viewport={"width": 320, "height": 640}, locale=locale)
    person.page.goto(f"/login?invitation={desk.desk.accounts.invite(name, 'trader', None)}")
    for field in person.page.locator("[type=password]").all():
        field.fill(PASSWORD)
    person.page.locator("main button").click()
    return person


def test_two_people_on_phones_record_fills_at_once_and_neither_undoes_the_other(browser, desk):
    desk.desk.replayed = eve(D2, "15:00")
    olha = on_a_phone(browser, desk, "olha", "uk")
    ivan = on_a_phone(browser, desk, "ivan", "en")
    for person in (olha, ivan):
        person.page.goto("/sites/plant/fills")
    olha.page.locator("[name=day-ahead-mwh-12]").fill("2,5")
    olha.page.locator("[name=day-ahead-price-12]").fill("2 500")
    ivan.fill({"Cleared, MWh, 13:00": "3.1"})
    olha.press("Внести угоди")
    olha.sees("Змінено періодів: 1.")
    ivan.press("Record the fills")
    ivan.sees("Cleared, MWh, 12:00: — → 2.5")
    ivan.press("Record the fills")
    ivan.sees("Periods changed: 1.")
    fills = desk.api.get(f"{PLANT}/days/{D2}").json()["fills"]
    assert [(fill["mwh"], fill["price"]) for fill in fills] == [(2.5, 2500), (3.1, None)]
    for person in (olha, ivan):
        assert person.page.evaluate(_STICKING_OUT) == person.faults == []
        assert person.page.locator("[name=day-ahead-price-12]").evaluate("one => one.scrollWidth <= one.clientWidth")


def test_the_batterys_panel_follows_a_running_link(browser, today):  # noqa: F811
    live, _ = today
    stop = threading.Event()
    with serving(live.folder.parent, **{live.folder.name: None}) as desk, ThreadPoolExecutor(1) as threads:
        desk.desk.replayed = None
        person = on_a_phone(browser, desk, "olha", "en")
        panel = person.page.locator(".panel", has_text="The battery now")
        assert "Measured" not in panel.inner_text()
        steering = threading.Event()
        link = threads.submit(run_link, live.site, stop, lambda now: now.state == "steering" and steering.set())
        try:
            assert steering.wait(120)
            person.page.reload()
            assert re.search(r"link is steering.*State of charge\s+50%\s+Measured", panel.inner_text(), re.DOTALL)
        finally:
            stop.set()
        link.result()
        person.page.reload()
        assert "The link is stopped." in panel.inner_text() and "Measured:" not in panel.inner_text()


def set_up(trader):
    page = trader.page
    page.goto(f"/login?invitation={trader.desk.desk.accounts.invite(None, 'admin')}")
    page.get_by_label("User name").focus()
    for typed, key in (("Olha", "Tab"), (PASSWORD, "Tab"), (PASSWORD, "Enter")):
        page.keyboard.type(typed)
        page.keyboard.press(key)
    pv = make_site().pv
    trader.fill({"The site's name": NAME, "PV power": "9,5", "Latitude": pv.latitude, "Longitude": pv.longitude})
    trader.fill({"The battery's power": 1, "Capacity, MWh": "two"})
    trader.press("Make the site")
    trader.sees("“two” is not a number")
    trader.fill({"Capacity, MWh": 2})  # The rest of the form has stayed.
    trader.press("Make the site")
    trader.sees("The site is made")
    assert load_site(trader.desk.folder / "plant").pv.capacity_mw == 9.5
    assert page.locator(".site").inner_text() == NAME


def add_files(trader, frame):
    known = published_by(frame, eve(D1, "10:00"))
    meter = known[["pv_mwh"]].dropna().rename(columns={"pv_mwh": "value"})
    meter.iloc[-9] = 7.0  # At midnight.
    # A backtest needs imbalance prices. Each counts as known only once it would have been published.
    market = known.drop(columns="pv_mwh").assign(imbalance_price=frame["imbalance_price"].to_numpy()[: len(known)])
    files = [as_file("logger.csv", meter), as_file("market.csv", market)]
    trader.page.get_by_label("Drop files here").set_input_files(files)
    trader.press("See how they are read")
    trader.page.get_by_label("What the values are").first.select_option("pv_mwh")
    trader.press("Read it again")
    trader.page.locator(".plot .js-line").first.wait_for(state="attached")
    assert not list((trader.desk.folder / "plant" / "inbox").iterdir())
    trader.press("Keep the file")
    trader.sees(f"logger.csv is kept. New values: {len(meter)}.")
    trader.press("Keep the file")
    trader.sees("market.csv is kept")
    trader.press("Reject")
    trader.sees("Values rejected: 1.")


def bid(trader):
    page = trader.page
    trader.follow("Today")
    trader.sees("2:00")
    trader.press("Make the plan")
    trader.sees("Version 1 is ready")
    first = trader.figure("Expected net income")
    trader.follow("Changes")
    outage = page.locator(".panel", has_text="Declare an outage")
    trader.fill({"Power that is left": 50, "Reason": "Inverter 2 is serviced"}, outage)
    trader.press("See the effect")
    trader.sees("What it would do")
    assert trader.figure("Expected before") == pytest.approx(first, abs=1)  # It is rounded to the kopeck first.
    assert first > (expected := trader.figure("Expected after"))
    trader.press("Confirm the change")
    trader.sees("Version 2 is ready")
    assert trader.figure("Expected net income") == pytest.approx(expected, rel=0.01)
    with page.expect_download() as download:
        trader.follow("orders.csv")
    orders = (trader.desk.folder / "plant" / "out" / str(D1) / "orders.csv").read_text()
    assert download.value.path().read_text() == orders
    trader.press("Copy")
    trader.sees("Copied")
    copied = page.evaluate("navigator.clipboard.readText()").splitlines()
    assert [float(line.split("\t")[2]) for line in copied] == [float(row.split(",")[3]) for row in orders.split()[1:]]
    trader.press("Mark as submitted")
    trader.sees("Version 2 is submitted: olha")
    trader.follow("Changes")
    trader.press("End it")
    trader.sees("Version 3 is newer")
    assert trader.desk.api.get(f"{PLANT}/status").json()["version"] == 2


def trade_and_settle(trader, frame):
    desk = trader.desk
    desk.desk.replayed = eve(D1, "15:00")
    trader.follow("Today")
    trader.follow("Record the fills")
    trader.fill({"Cleared, MWh, 12:00": "1,5"})
    trader.press("Record the fills")
    trader.sees("Periods changed: 1.")
    trader.follow("Today")
    trader.follow("See the position")
    trader.sees("are not in yet")
    desk.desk.replayed = at(D1, "12:00")
    assert desk.api.post(f"{PLANT}/setpoint", json={"soc": 0.4}).json()["given"]
    trader.follow("Today")
    trader.sees("Given for this period")
    desk.desk.replayed = at(D2, "08:00")
    trader.follow("Data")
    later = published_by(frame, at(D2, "08:00")).iloc[-90:]
    trader.page.get_by_label("Drop files here").set_input_files(as_file("later.csv", later))
    trader.press("See how they are read")
    trader.press("Keep the file")
    trader.follow("Money")
    trader.press("Settle what is due")
    trader.sees("Days newly settled: 1.")
    day = desk.api.get(f"{PLANT}/days/{D1}").json()
    assert trader.figure("Net income") == round(day["money"]["net"])
    assert (day["version"], day["money"]["position"], day["fills"][0]["mwh"]) == (2, "partly recorded", 1.5)


@pytest.mark.xdist_group("browser-day")
def test_a_whole_day(trader):
    frame = frame_for("producer", D1 - 6 * DAY, D1 + 20 * DAY)
    set_up(trader)
    add_files(trader, frame)
    bid(trader)
    trade_and_settle(trader, frame)
    trader.fill({"First day": D1 - DAY, "Last day": D1 - DAY})
    trader.page.get_by_label("Strategy").select_option("arbitrage")
    trader.press("Start the backtest")
    trader.page.locator(".plot, .warnings").first.wait_for()
    assert trader.page.url.endswith("/report.html"), trader.page.locator("main").inner_text()
    trader.page.locator(".plot .main-svg").first.wait_for(state="attached")
    trader.page.goto("/log")
    for action in ("Made the site", "Kept a file", "Rejected values", "Declared an outage", "Marked as submitted"):
        assert "olha" in trader.page.locator("tr", has_text=action).first.inner_text()
    assert trader.faults == []
    every_page_fits_a_phone_in_ukrainian(trader)


def every_page_fits_a_phone_in_ukrainian(trader):
    page = trader.page
    page.set_viewport_size({"width": 360, "height": 740})
    trader.follow("Українська")
    site = ["", f"/days/{D1}", "/change", f"/fills?day={D1}", "/data", "/money", "/settings"]
    for path in [*(f"/sites/plant{one}" for one in site), "/money", "/people", "/log"]:
        page.goto(path)
        assert page.locator("html").get_attribute("lang") == "uk", path
        assert page.evaluate(_STICKING_OUT) == page.evaluate(_UNLABELLED) == [], path
        assert not re.search(r"\b(nan|None|undefined)\b|\{\w+\}", page.locator("main").inner_text()), path
    assert trader.faults == []
