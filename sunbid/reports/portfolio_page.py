"""Many sites on one page, each with a link to its own."""

import json
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from sunbid.reports.kit import (
    Block,
    Figure,
    Figures,
    Language,
    Page,
    PageSection,
    Sentence,
    Table,
    Warnings,
    money_figure,
    or_nan,
    write_page,
)
from sunbid.reports.portfolio import Entry, placeholder_site, portfolio_json, problems, titles, totals
from sunbid.system.files import write_whole

if TYPE_CHECKING:
    from sunbid.studies.group import Group


def write_portfolio(
    folder: Path, entries: Sequence[Entry], about: dict[str, Any], lang: str | None, group: "Group | None" = None
) -> Path:
    """Writes `portfolio.json` and the page, and gives the page's path."""
    text = json.dumps(portfolio_json(entries, about), indent=2, ensure_ascii=False, default=str)
    write_whole(folder / "portfolio.json", (text + "\n").encode(errors="replace"))
    spoken = Counter(entry.language for entry in entries if entry.language).most_common(1)
    language = Language.of(placeholder_site(), lang or (spoken[0][0] if spoken else "en"))
    whole = placeholder_site(language.say("Portfolio"), any(entry.simulated for entry in entries))
    names = titles(entries)
    backtest = "from" in about
    days = [about["from"], about["to"]] if backtest else [entry.day for entry in entries if entry.day]
    blocks = _blocks(language, list(zip(names, entries, strict=True)), backtest, folder)
    if group:
        from sunbid.reports.parts.group import group_section  # Slow to import, and a daily run has no group.

        blocks.append(group_section(language.code, group))
    page = Page(
        whole,
        language,
        language.say("Backtest of the portfolio") if backtest else language.say("The portfolio's day"),
        language.span(min(days), max(days)) if days else "",
        blocks,
        [language.say("Prices known in advance")] if about.get("prices") == "known" else [],
    )
    return write_page(folder / "portfolio.html", page)


Named = Sequence[tuple[str, Entry]]


def _address(page: Path, folder: Path) -> str:
    try:
        return quote(Path(os.path.relpath(page.resolve(), folder.resolve())).as_posix(), errors="surrogateescape")
    except ValueError:  # On another drive.
        return page.as_uri()


def _blocks(lang: Language, named: Named, backtest: bool, folder: Path) -> list[Block]:
    good = [(name, entry) for name, entry in named if entry.status != "failed"]
    if len(good) < len(named):
        lead = lang.say("Sites that failed: {failed} of {all}.", failed=len(named) - len(good), all=len(named))
    else:
        lead = lang.say("Every site has its result.") if backtest else lang.say("Every site has its plan.")
    lines = problems([entry for _, entry in named], lang.note)
    blocks: list[Block] = [Sentence(lead, lead=True), *([Warnings(lines)] if lines else [])]
    for currency, consumers in sorted({(str(entry.currency), entry.role == "consumer") for _, entry in good}):
        group = [(name, e) for name, e in good if (e.currency, e.role == "consumer") == (currency, consumers)]
        blocks.append(_in_one_currency(Language(lang.code, currency), group, consumers, backtest, folder))
    return blocks


def _in_one_currency(lang: Language, named: Named, consumers: bool, backtest: bool, folder: Path) -> PageSection:
    """Sites whose money can be added up. A consumer's net is shown as a bill."""
    sign = -1 if consumers else 1
    [total] = totals(entry for _, entry in named).values()
    entries = [entry for _, entry in named]
    if backtest:
        net = lang.say("Bill") if consumers else lang.say("Net income")
        columns = {lang.say("Days settled"): [lang.number(or_nan(entry.days_settled)) for entry in entries]}
    else:
        net = lang.say("Expected bill") if consumers else lang.say("Expected net income")
        columns = {lang.say("Date"): [lang.day(entry.day, "short") if entry.day else "" for entry in entries]}
    columns[lang.say("Strategy")] = [lang.strategy(entry.strategy or "") for entry in entries]
    columns[f"{net}, {lang.currency}"] = [lang.number(sign * or_nan(entry.net)) for entry in entries]
    figures = [money_figure(lang, net, sign * or_nan(total["net"]))]
    if backtest:
        gain = lang.say("Saving") if consumers else lang.say("Gain from the batteries")
        columns[f"{gain}, {lang.currency}"] = [lang.number(or_nan(entry.gain), signed=True) for entry in entries]
        figures.append(money_figure(lang, gain, or_nan(total["gain"]), signed=True))
    elif not consumers:
        columns[f"{lang.say('Bid')}, {lang.say('MWh')}"] = [lang.number(or_nan(e.bid_mwh), 1) for e in entries]
    figures.append(Figure(lang.say("Sites"), lang.number(len(named))))
    names = [f"{name} ({lang.say('Simulated data').lower()})" if entry.simulated else name for name, entry in named]
    links = [_address(entry.page, folder) if entry.page else None for entry in entries]
    table = Table("", [lang.say("Site"), *columns], list(zip(names, *columns.values(), strict=True)), links=links)
    title = lang.say("Consumers") if consumers else lang.say("Plants and storage")
    return PageSection(f"{title}, {lang.currency}", [Figures(figures), table])
