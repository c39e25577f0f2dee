"""A month's or a backtest's report, put together."""

from collections.abc import Sequence

from sunbid.reports.kit import Block, PageSection, Remarks, Sentence
from sunbid.reports.parts.account import Account
from sunbid.reports.parts.analyst import analyst_section
from sunbid.reports.parts.battery import battery_section, measured_battery_table
from sunbid.reports.parts.caveats import assumptions, first_warnings, warnings
from sunbid.reports.parts.choice import choice_section
from sunbid.reports.parts.days import days_section
from sunbid.reports.parts.forecasts import forecasts_section, has_load_errors, load_sentence
from sunbid.reports.parts.headline import headline
from sunbid.reports.parts.members import members_section
from sunbid.reports.parts.money import curtailment_section, money_section, strategies_section
from sunbid.screening.measured_battery import MeasuredBattery


def report_blocks(
    account: Account,
    previous: Account | None = None,
    simulated_run: bool = False,
    battery: MeasuredBattery | None = None,
    of_a_month: Sequence[Block] = (),
) -> list[Block]:
    """The report's blocks in order: the manager's summary first, and the analyst's tables last.

    `of_a_month` are the sections that a backtest does not have. They follow the summary.
    """
    lang = account.lang
    blocks = list[Block | None]()
    measured = measured_battery_table(lang, battery) if battery else None
    if account.settled_days:
        blocks += [*headline(account, previous, simulated_run), *first_warnings(account)]
        if has_load_errors(account):
            blocks.append(Sentence(load_sentence(account)))
        blocks += [
            *of_a_month,
            money_section(account),
            members_section(account),
            strategies_section(account),
            choice_section(account),
            days_section(account),
        ]
        blocks += [curtailment_section(account)]
        blocks += [forecasts_section(account), battery_section(account) if account.has_battery else None]
        blocks += [measured, analyst_section(account)]
    else:
        blocks += [Sentence(lang.say("No day is settled yet, so there is no money to report."), lead=True)]
        blocks += [*first_warnings(account), *of_a_month, days_section(account), forecasts_section(account), measured]
    if caveats := [*warnings(account), *assumptions(account, simulated_run)]:
        blocks.append(PageSection(lang.say("Missing or assumed"), [Remarks(caveats)]))
    return [block for block in blocks if block is not None]
