"""Any run of entries and withdrawals leaves the money of the facts in force, and every view of it agrees."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import pandas as pd
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule, run_state_machine_as_test
from pytest import approx

from sunbid.services.changes import Override, make_change
from sunbid.services.data.fills_file import EnteredFill
from sunbid.services.facts import list_facts
from sunbid.services.readings import PostedReading, record_readings
from sunbid.services.rulings import rule_on
from sunbid.services.settle import settle_one
from sunbid.services.trade import mark_not_submitted, mark_submitted, record_fills
from sunbid.services.withdraw import weigh_withdrawal, withdraw
from sunbid.site.hints import Hints
from sunbid.site.plant import Outage
from tests import steps
from tests.services.live import D1, D2, Live, at, eve
from tests.web.served import PLANT, Tab, serving

AFTER_THE_GATE = eve(D1, "16:00")
NEXT_MORNING = at(D2, "08:00")
HOURS = st.sampled_from([12, 20])
_numbers = count()


@dataclass(frozen=True)
class Entry:
    target: tuple
    """Of two entries with the same target the later one counts, so their order is part of the facts."""
    enter: Callable[[Live], object]
    words: str

    def __repr__(self):
        return self.words


def hour_of(hour):
    return at(D1, f"{hour}:00")


def meter_file(hour, mwh, minutes):
    name = f"meter-{next(_numbers)}.csv"
    starts = pd.date_range(hour_of(hour), periods=60 // minutes, freq=f"{minutes}min")
    frame = pd.DataFrame({"pv_mwh": mwh * minutes / 60}, index=starts)
    hints = Hints(every=minutes)
    return lambda live: steps.import_inbox(live.site, NEXT_MORNING, [live.drop(name, frame)], hints=hints)


def posted(hour, mwh):
    sender = f"device {next(_numbers)}"
    readings = [PostedReading(hour_of(hour), {"pv_mwh": mwh})]
    return lambda live: record_readings(live.site, NEXT_MORNING, readings, None, sender)


def fill(venue, hour, mwh, price):
    fills = [EnteredFill("a test", hour_of(hour), venue, mwh, price)]
    return lambda live: record_fills(live.site, AFTER_THE_GATE, fills, "olha")


def submission(version):
    if version is None:
        return lambda live: mark_not_submitted(live.site, AFTER_THE_GATE, D1)
    return lambda live: mark_submitted(live.site, AFTER_THE_GATE, D1, version)


def outage(part, first_hour, declared_at):
    # No two have the same share, since an outage cannot be declared twice.
    change = Outage(part=part, start=hour_of(first_hour), end=at(D2, "00:00"), available_share=next(_numbers) / 1e5)
    return lambda live: make_change(live.site, declared_at, change, "a test", "olha")


def override(hour, mw):
    change = Override("battery", hour_of(hour), hour_of(hour + 1), mw)
    return lambda live: make_change(live.site, AFTER_THE_GATE, change, "a test", "olha")


def rejection(hour):
    span = hour_of(hour), hour_of(hour)
    return lambda live: rule_on(live.site, NEXT_MORNING, "imbalance_price", *span, accept=False, by="olha")


def entries(make, target, *arguments):
    """Entries made from drawn arguments. `target` gives an entry's target from them."""
    return st.tuples(*arguments).map(lambda drawn: Entry(target(*drawn), make(*drawn), f"{make.__name__}{drawn}"))


OUTPUT = st.sampled_from([1.0, 2.5])
KINDS = (
    entries(meter_file, lambda hour, *_: ("pv", hour), st.sampled_from([11, 12]), OUTPUT, st.sampled_from([15, 60])),
    entries(posted, lambda hour, _: ("pv", hour), st.sampled_from([11, 12]), OUTPUT),
    entries(
        fill,
        lambda venue, hour, *_: (venue, hour),
        st.sampled_from(["day-ahead", "intraday"]),
        HOURS,
        st.sampled_from([-0.5, 2.0]),
        st.sampled_from([None, 3150.0]),
    ),
    entries(submission, lambda _: ("submission",), st.sampled_from([1, 2, None])),
    entries(
        outage,
        lambda *drawn: drawn,
        st.sampled_from(["pv", "battery"]),
        HOURS,
        st.sampled_from([AFTER_THE_GATE, NEXT_MORNING]),
    ),
    entries(override, lambda hour, _: ("override", hour), HOURS, st.sampled_from([-0.5, 0.5, None])),
    entries(rejection, lambda hour: ("ruling", hour), HOURS),
)


def shuffled(made, random):
    """The entries in another order, in which those with one target keep theirs."""
    targets = [entry.target for entry in made]
    random.shuffle(targets)
    waiting = {target: [entry for entry in made if entry.target == target] for target in targets}
    return [waiting[target].pop(0) for target in targets]


def money(live):
    day = settle_one(live.site, NEXT_MORNING, D1)
    return day.net, day.gain, day.stage, day.position, day.battery


def blank_site(folder):
    """A day with two different bids, and all its data. Nothing about it has been entered or settled."""
    live = Live(folder)
    live.run(D1, "10:00")
    live.set(market={"lot_mwh": 0.5})
    live.run(D1, "11:00")
    live.hand_over(NEXT_MORNING)
    live.drop("imbalance.csv", live.part(D1, "imbalance_price"))
    steps.import_inbox(live.site, NEXT_MORNING)
    shutil.rmtree(folder / "out")
    shutil.rmtree(folder / "inbox")
    return folder


def test_money_depends_only_on_the_facts_in_force_and_all_views_agree(tmp_path, cli):
    blank = blank_site(tmp_path / "blank")

    def fresh(folder):
        shutil.rmtree(folder / "inbox", ignore_errors=True)
        return Live(shutil.copytree(blank, folder, dirs_exist_ok=True), frame=())

    with_nothing_entered = money(fresh(tmp_path / "twin"))

    class Record(RuleBasedStateMachine):
        @initialize(one_of_each=st.tuples(*KINDS), random=st.randoms(use_true_random=False))
        def begin(self, one_of_each, random):
            self.live = fresh(desk.folder / "plant")
            self.random = random
            self.in_force = {}
            for entry in shuffled(one_of_each, random):
                self.enter(entry)

        @rule(entry=st.one_of(KINDS))
        def enter(self, entry):
            known = {fact.id for fact in list_facts(self.live.site)}
            entry.enter(self.live)
            # An entry that only repeats what stands is no new fact.
            self.in_force |= {fact.id: entry for fact in list_facts(self.live.site) if fact.id not in known}

        @precondition(lambda self: self.in_force)
        @rule(data=st.data(), settled_first=st.booleans())
        def take_back(self, data, settled_first):
            names = data.draw(st.lists(st.sampled_from(list(self.in_force)), min_size=1, max_size=3, unique=True))
            if settled_first:
                before = money(self.live)[0]
                shown = weigh_withdrawal(self.live.site, NEXT_MORNING, names).settled_days
            withdraw(self.live.site, NEXT_MORNING, names, "olha")
            for name in names:
                del self.in_force[name]
            if settled_first:
                after = money(self.live)[0]
                assert [(day.before, day.after) for day in shown] == ([] if before == after else [(before, after)])

        def teardown(self):
            if not hasattr(self, "live"):
                return
            twin = fresh(tmp_path / "twin")
            for entry in shuffled(list(self.in_force.values()), self.random):
                entry.enter(twin)
            settled = money(self.live)
            assert settled == money(twin)
            views_agree(desk, cli, settled[0])
            withdraw(self.live.site, NEXT_MORNING, list(self.in_force), "olha")
            assert money(self.live) == with_nothing_entered

    limits = settings(max_examples=5, stateful_step_count=4, phases=[Phase.generate], suppress_health_check=HealthCheck)
    with serving(tmp_path, NEXT_MORNING, plant=blank) as desk:
        run_state_machine_as_test(Record, settings=limits)


def views_agree(desk, cli, net):
    folder = desk.folder / "plant"
    when = "--now", NEXT_MORNING.isoformat()
    by_api = desk.api.get(f"{PLANT}/positions/{D1}").json()
    by_command = cli("position", folder, "--day", D1, *when, "--json").json
    assert by_api == by_command
    assert by_api["money"]["net"] == net == approx(by_api["expected_net"], abs=0.011)
    assert f"{net:,.0f}".replace("-", "−") in Tab.open(desk.api, f"/sites/plant/position?day={D1}").text
    assert cli("report", folder, "--month", f"{D1:%Y-%m}", *when, "--json").json["net"] == net
    periods = pd.read_excel(folder / "out" / f"{D1:%Y-%m}" / "report.xlsx", "Periods", engine="calamine")
    assert periods["Net income, UAH"].sum() == approx(net, abs=0.011)
    position = periods["Bid, MWh"] + periods["Intraday trading, MWh"]
    for key, in_the_workbook in (("position_mwh", position), ("expected_mwh", periods["To the grid, MWh"])):
        assert in_the_workbook.tolist() == approx([period[key] for period in by_api["periods"]], abs=1e-5)
