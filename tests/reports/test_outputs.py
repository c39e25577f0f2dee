from dataclasses import replace

import pandas as pd

from sunbid.reports.outputs import write_backtest
from tests.reports.samples import four_weeks

AWKWARD_NAME = 'mine, "new"\nand better'


def test_the_tables_read_back_with_their_gaps_and_their_text(tmp_path):
    results = four_weeks()
    results = replace(results, choices=results.choices.assign(remark=AWKWARD_NAME))
    write_backtest(results, tmp_path)
    assert set(pd.read_csv(tmp_path / "choices.csv")["remark"]) == {AWKWARD_NAME}
    for name, table in (("periods.csv", results.periods), ("days.csv", results.days)):
        numbers = table.select_dtypes("float").reset_index(drop=True)
        assert numbers.isna().any(axis=None)
        read = pd.read_csv(tmp_path / name)[numbers.columns]
        pd.testing.assert_frame_equal(read, numbers, rtol=0, atol=1e-4, check_dtype=False)
