"""Tables, curves and coefficients infer a decimal mark by the same rules."""

from collections import Counter

import pytest

from dspcore.io.errors import ContentError
from dspcore.io.tables.delimited import find_decimal_mark
from tests.dspcore.formats.importers.samples import run_import


@pytest.mark.parametrize(
    ("cells", "separator", "file_marks", "is_sorted", "expected"),
    [
        ("1.234 0,5", "\t", ".", False, ","),
        ("500 1.000 2.000", "\t", ".", True, ","),
        ("500 1.000 2.000", "\t", "", False, "."),
        ("500 1.000 20", "\t", "", True, None),
        ("1,234 987", "\t", ".", False, "."),
        ("1,234 2,345", "\t", "", False, None),
        ("1,234 2,345", ";", "", False, ","),
        ("1,234 987", ";", "", False, None),
        ("1 2", ";", "", False, ","),
    ],
)
def test_the_strongest_evidence_gives_the_decimal_mark(cells, separator, file_marks, is_sorted, expected):
    assert find_decimal_mark(cells.split(), separator, Counter(file_marks), is_sorted=is_sorted) == expected


@pytest.mark.parametrize(("separator", "center"), [(";", "4,125"), ("\t", "4,12500")])
def test_coefficients_with_three_decimals_are_read(separator, center):
    side = ["1,250", "2,500", "3,125"]
    design = run_import(separator.join([*side, center, *side[::-1]])).get_design()
    assert design.filter.ba[0].tolist() == [1.25, 2.5, 3.125, 4.125, 3.125, 2.5, 1.25]


@pytest.mark.parametrize("text", ["1,250\t2,500\t3,125", "1,250;980;3,125", "1,250;0.5;0,25"])
def test_a_coefficient_that_may_have_a_thousands_separator_is_rejected(text):
    with pytest.raises(ContentError) as raised:
        run_import(text).get_design()
    assert raised.value.value == "1,250"
