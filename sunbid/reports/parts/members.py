"""A company's members, each with its share of the money and the reasons for it."""

from sunbid.reports.kit import PageSection, Remarks, Table
from sunbid.reports.parts.account import Account
from sunbid.settlement.group import SHARE_OUT
from sunbid.studies.summary import member_totals


def members_section(account: Account) -> PageSection | None:
    """The company's total first, and its members beneath from the largest net down. A single site has no such part."""
    if account.results.members.empty:
        return None
    lang = account.lang
    totals = member_totals(account.results, account.main).sort_values("net", ascending=False)
    totals[list(SHARE_OUT)] *= -1
    lines = {
        "energy_value": (
            lang.say("Energy"),
            lang.say("Energy: what passed the member's meter, at the day-ahead price or at its green tariff."),
        ),
        "imbalance_cost": (
            lang.say("Forecast errors"),
            lang.say(
                "Forecast errors: the members' errors are netted, and those on the side of the net share its cost."
            ),
        ),
        "balancing_gain": (
            lang.say("Balancing"),
            lang.say("Balancing: what leaving the plan saved the company, shared by how far each member moved."),
        ),
        "trading_gain": (
            lang.say("Trading"),
            lang.say("Trading: contracts and trades against the day-ahead price, less market fees, shared by energy."),
        ),
        "reserve_income": (lang.say("Reserves"), lang.say("Reserves: the member's own, less their penalties.")),
        "own_costs": (
            lang.say("Own costs"),
            lang.say("Own costs: the member's network tariff and its battery's wear."),
        ),
    }
    shown = {name: words for name, words in lines.items() if totals[name].abs().max() >= 0.5}
    columns = ["net", *shown]
    names = {key: member.name for key, member in account.site.members.items()}
    rows = [[lang.say("The company"), *(lang.number(total) for total in totals[columns].sum())]]
    for key, amounts in zip(totals.index, totals[columns].to_numpy().tolist(), strict=True):
        rows.append([names.get(key, key), *map(lang.number, amounts)])
    header = [lang.say("Member"), lang.say("Result"), *(label for label, _ in shown.values())]
    title = lang.say("Each member's share, {currency}", currency=lang.currency)
    explanations = Remarks([explanation for _, explanation in shown.values()])
    return PageSection(lang.say("The members"), [Table(title, header, rows, highlight=0), explanations])
