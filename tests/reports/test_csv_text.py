import csv
import io

import pandas as pd
import pytest

from sunbid.reports.csv_text import csv_text


@pytest.mark.parametrize("text", ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "\t=1+1", " =1+1", "\r=1+1", "a;=1+1"])
@pytest.mark.parametrize("delimiter", ",;")
@pytest.mark.parametrize("dtype", ["str", "object", "category"])
def test_no_cell_begins_as_a_formula_whichever_delimiter_the_spreadsheet_expects(text, delimiter, dtype):
    written = csv_text(pd.DataFrame({text: pd.Series([text], dtype=dtype)}))
    cells = [cell.strip() for row in csv.reader(io.StringIO(written), delimiter=delimiter) for cell in row]
    assert written.count(text.strip().split(";")[-1]) == 2
    assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]


def test_numbers_times_and_gaps_are_left_as_they_are():
    frame = pd.DataFrame({"start": ["2025-03-30T00:00+02:00", None], "net": [-1.5, None], "text": ["-1.5", "a-b"]})
    assert csv_text(frame) == "start,net,text\n2025-03-30T00:00+02:00,-1.5,-1.5\n,,a-b\n"
