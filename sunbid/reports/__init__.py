"""Private: pages, workbooks and the other output files.

The waterfall values discharge, charge and curtailment at the day-ahead price. With the bid, the change in imbalances,
intraday trades, fees, tariff and wear, its steps add up to the gain exactly. Its scale starts at the net without the
battery, since on a scale from zero the steps would be too small to see.

The week of forecasts is the run of seven days whose mean error is the median of all such runs. The distribution of
errors leaves out periods in which both forecast and outcome are zero.

Tables 1 to 6 follow those of Kulyk et al. Their scenarios 1 and 2 are `arbitrage` and `balancing`. Where one did not
run, as in a month's report, the report's own strategy takes its column. In table 5, discharge covers a shortfall up to
the amount by which the PV fell below its forecast in that period. A consumer's report has only table 1, and that of a
battery alone only table 2.

In the workbook, ledger lines are signed so that they add up to the net, or to a consumer's bill. Values are not
rounded, and an unsettled day's money is empty. Times are local, with the offset from UTC beside them. In CSV files,
text that a spreadsheet would run as a formula gets a leading apostrophe.

Every text is an English literal in `lang.say(...)`, `lang.plural(...)`, `message(...)` or `Note(...)`. Translations are
gettext files, `sunbid/reports/catalogues/*.<language>.po`, merged when loaded. `python scripts/messages.py` prints the
entries that are missing, and `--unused` those that can go. A test fails on a missing translation, on blanks that differ
from the English, and on a text that two files translate differently. A new language needs its catalogues, its code in
`sunbid/site/service.py` and its Babel locale in `kit/language.py`.
"""
