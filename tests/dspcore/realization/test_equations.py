"""The equations as text are what runs."""

import re
from collections import defaultdict

import numpy as np
import pytest

from dspcore import Filter, Fir, Structure, realize
from dspcore.realization.structures.equations import format_equations
from dspcore.special import Comb, Resonator, Separator


def format_lines(design, **options):
    return format_equations(realize(design), **options).as_text().replace("\xa0", " ").splitlines()


def test_equations_read_as_a_textbook_writes_them(make_design):
    assert format_lines(make_design(Comb(delay_samples=10, feedback=0.5, inverted=True))) == [
        "H(z) = (1) / (1 + 0.5 z⁻¹⁰)",
        "y(n) = x(n) − 0.5 y(n−10)",
    ]
    assert (
        format_lines(make_design(Resonator(frequency_hz=6000)))[1]
        == "y(n) = x(n) + 1.4142136 y(n−1) − y(n−2)"
    )


def test_a_coefficient_just_below_one_is_not_shown_as_one(make_design):
    assert "0.99999999999 y" in format_lines(make_design(Comb(delay_samples=3, feedback=1 - 1e-11)))[1]


@pytest.mark.parametrize("structure", Structure)
@pytest.mark.parametrize("arithmetic", ["f64", "q31"])
def test_running_the_written_equations_gives_the_simulations_output(
    make_design, make_order_recipe, rng, structure, arithmetic
):
    others = (
        Separator(delay_samples=7.3, reject_delay_samples=5, feedback=0.6),
        Filter(48000, (Fir((0.5, 0, -0.2)),)),
    )
    design = make_design(
        make_order_recipe("elliptic", 3, 5000), *others, structure=structure, arithmetic=arithmetic
    )
    signals = {"x": rng.uniform(-0.05, 0.05, 60)}
    for stage in format_equations(realize(design), digits=None).stages:
        inner = defaultdict(lambda: np.zeros(60), signals)
        for n in range(60):
            for line in stage.differences:
                name, terms = line.replace("\xa0", " ").replace("−", "-").replace("Q[", "").split("(n) = ")
                matches = re.findall(r"([+-]?) ?(\d[\d.e+-]*)? ?([a-z][\d₀-₉]*)\(n-?(\d*)\)", terms)
                inner[name][n] = sum(
                    float(sign + (size or "1")) * inner[source][n - int(lag or 0)]
                    for sign, size, source, lag in matches
                    if n >= int(lag or 0)
                )
        signals = {
            name: values
            for name, values in inner.items()
            if name[0] in "xuyv" and (name != "v" or structure == "parallel")
        }
    np.testing.assert_allclose(signals["y"], realize(design).processor().process(signals["x"]), atol=1e-6)


def test_many_taps_are_elided_on_screen_but_copied_in_full(make_design):
    design = make_design(Filter(48000, (Fir(tuple(np.linspace(0.001, 0.002, 500))),)))
    assert [format_lines(design, digits=digits)[1].count("x(n") for digits in (8, None)] == [40, 500]
