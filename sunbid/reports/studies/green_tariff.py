"""The table and the page of `sunbid green`."""

from pathlib import Path

from sunbid.reports import kit
from sunbid.reports.csv_text import write_table
from sunbid.reports.kit import Language
from sunbid.reports.reconciliation import reconciliation_blocks
from sunbid.studies.green_tariff import GreenTariffStudy


def write_green_tariff(study: GreenTariffStudy, folder: Path, code: str | None) -> Path:
    """Writes `invoice.csv` and the page, and gives the page's path."""
    site = study.site
    lang = Language.of(site, code)
    write_table(folder / "invoice.csv", study.invoice.round(6), site)
    advantage = max(study.leaving.values()) - max(study.staying.values())
    if advantage > 0:
        lead = lang.say("In the market, the plant would have earned {sum} more.", sum=lang.money(advantage))
    else:
        lead = lang.say("In the market, the plant would have earned {sum} less.", sum=lang.money(-advantage))
    figures = [
        kit.money_figure(lang, lang.say("Green tariff"), study.total("revenue")),
        kit.money_figure(lang, lang.say("Guaranteed Buyer's imbalance charge"), study.total("charge")),
    ]
    limits = [
        lang.say("The Guaranteed Buyer's rules are those of a third party's account, and were not checked."),
        lang.say("Both sides are simulated, and the tariff counts as paid in full and on time."),
    ]
    compared = []
    if study.reconciliation:
        title = lang.say("The Buyer's invoice beside ours")
        compared.append(kit.PageSection(title, reconciliation_blocks(lang, study.reconciliation)))
    blocks = [
        kit.Sentence(lead, lead=True),
        kit.Figures(figures),
        *kit.warnings_of(lang, study.notes),
        *compared,
        kit.PageSection(lang.say("Staying or leaving"), [_comparison(study, lang)]),
        kit.PageSection(lang.say("The invoice, day by day"), [_days(study, lang)]),
        *kit.remarks_of(lang, study.notes, *limits),
    ]
    page = kit.Page(site, lang, lang.say("Green tariff"), lang.span(study.first, study.last), blocks)
    return kit.write_page(folder / "report.html", page)


def _comparison(study: GreenTariffStudy, lang: Language) -> kit.Table:
    header = [f"{lang.say('Net income')}, {lang.currency}", lang.say("Staying"), lang.say("Leaving")]
    rows = [
        [lang.strategy(name), lang.number(net), lang.number(study.leaving[name])] for name, net in study.staying.items()
    ]
    return kit.Table("", header, rows)


def _days(study: GreenTariffStudy, lang: Language) -> kit.Table:
    days = study.invoice.groupby(study.invoice["start"].str[:10])[["delivered_mwh", "revenue", "charge"]].sum()
    header = [
        lang.say("Date"),
        f"{lang.say('To the grid')}, {lang.say('MWh')}",
        f"{lang.say('Green tariff')}, {lang.currency}",
        f"{lang.say('Cost of imbalances')}, {lang.currency}",
    ]
    rows = [
        [str(day), lang.number(delivered, 3), lang.number(revenue, 2), lang.number(charge, 2)]
        for day, delivered, revenue, charge in days.itertuples()
    ]
    return kit.Table("", header, rows)
