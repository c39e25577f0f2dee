"""What a person types into a field."""

from datetime import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunbid.reports.kit import Language
from sunbid.site.economics import Economics
from sunbid.web.pages.blocks import FormField
from sunbid.web.pages.setting_fields import number_field
from sunbid.web.pages.typed import read_field
from sunbid.web.refusals import Refusal

PRICE = FormField("price", "Price", "number")


def typed(text, code="en", field=PRICE):
    return read_field(field, text, Language(code, "UAH"))


@given(st.integers(-(10**11), 10**11), st.sampled_from(["en", "uk"]), st.integers(1, 4))
def test_a_number_is_read_as_the_page_prints_it(whole, code, digits):
    value = whole / 10**digits
    assert typed(Language(code, "UAH").number(value, digits), code) == value


@pytest.mark.parametrize("code", ["en", "uk"])
def test_a_number_that_can_mean_one_thing_is_read_in_either_style(code):
    texts = ["5,719.23", "5 719,23", "5.719,23", "1,250,000", "2,5", "0,125", "0.125", "2500,125", "−3", ".5"]
    assert [typed(text, code) for text in texts] == [*[5719.23] * 3, 1_250_000, 2.5, 0.125, 0.125, 2500.125, -3, 0.5]


@pytest.mark.parametrize(("text", "code", "question"), [("2,500", "en", "2500 or 2.5"), ("2.500", "uk", "2500 or 2,5")])
def test_a_number_that_can_mean_two_things_is_asked_about(text, code, question):
    with pytest.raises(Refusal, match=question) as refused:
        typed(text, code)
    assert refused.value.field == "price"


@pytest.mark.parametrize("text", ["two", "1,2,3", "1,234,5", "nan", "1e400", "9" * 400, "1_000", "5 MW"])
def test_what_is_no_number_is_refused(text):
    with pytest.raises(Refusal, match="is not a number"):
        typed(text)


def test_a_time_of_day_needs_no_leading_zero():
    gate = FormField("gate", "Gate", "clock")
    assert [typed(text, field=gate) for text in ("9:30", "09.30", "12")] == [time(9, 30), time(9, 30), time(12)]
    with pytest.raises(Refusal, match="such as 09:30"):
        typed("24:00", field=gate)


def test_a_share_is_refused_where_so_small_a_percentage_makes_no_sense():
    tax, upkeep = (
        number_field(key, key, Economics.model_fields[key], 0) for key in ("tax_rate", "upkeep_share_per_year")
    )
    with pytest.raises(Refusal, match="For 18%, type 18"):
        typed("0.18", field=tax)
    assert [typed("0", field=tax), typed("18", field=tax), typed("0.5", field=upkeep)] == [0, 18, 0.5]
