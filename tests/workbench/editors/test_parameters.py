import pytest

from dspcore.errors import SpecError
from workbench.editors.parameters import parse_numbers


@pytest.mark.parametrize(
    "text",
    ["1 1.5 -2e3", "[1, 1.5, -2e3]", "1,1.5,-2000", "1; 1,5; −2000", " (1\t1,5\n-2000,) ", "1, 1,5, -2000"],
)
@pytest.mark.parametrize("mark", [".", ",", None])
def test_list_notations(text, mark):
    assert parse_numbers(text, decimal_mark=mark) == (1, 1.5, -2000)


def test_a_single_comma_follows_the_locale_or_is_rejected():
    assert parse_numbers("1,5", decimal_mark=",") == (1.5,)
    assert parse_numbers("1,5", decimal_mark=".") == (1, 5)
    assert parse_numbers("1,2,1", decimal_mark=None) == (1, 2, 1)
    with pytest.raises(SpecError, match="'1,5'"):
        parse_numbers("1,5", decimal_mark=None)


@pytest.mark.parametrize("text", ["", "[]", "1 two", "s^2 + 1", "1 nan", "1 " * 6000])
def test_anything_else_is_rejected(text):
    with pytest.raises(SpecError):
        parse_numbers(text)
