"""The fields of the Match a curve dialog."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtCore import QSettings, Signal
from PySide6.QtWidgets import QCheckBox

from dspcore import Design, DspError
from dspcore.curves import CurveFir, CurveSpec, ResponseCurve, match_bands, match_fir
from dspcore.curves.chains import find_matched_members
from dspcore.curves.curve_spec import DEFAULT_MAX_BOOST_DB, DEFAULT_SMOOTHING_OCTAVES, format_octaves
from dspcore.curves.matching import DEFAULT_BAND_COUNT, DEFAULT_MAX_GAIN_DB, DEFAULT_Q_RANGE, MAX_BAND_COUNT
from dspcore.design.channels import CHANNEL_TITLES
from dspcore.fir import Phase
from dspcore.special.equalizers import GainBand
from dspcore.units import format_frequency, parse_frequency
from dspcore.validation import validate_sample_rate
from workbench.editors.parameters import parse_octaves
from workbench.model.settings import read_setting
from workbench.pages.design.controls import make_limit_field
from workbench.widgets.fields import (
    Choice,
    Field,
    get_decimal_mark,
    localize_number,
    make_count_field,
    make_decibel_field,
    make_frequency_field,
    make_number_field,
    make_optional_field,
)
from workbench.widgets.form import Form

_SMOOTHINGS = (0.0, 1 / 48, 1 / 24, 1 / 12, 1 / 6, 1 / 3, 1 / 2, 1.0, 2.0)


class MatchForm(Form):
    """The matching options. The dialog holds the curve and the target."""

    edited = Signal()

    def __init__(
        self, design: Design, spec: CurveSpec | None, settings: QSettings, channel: str | None = None
    ) -> None:
        """`spec` is the curve of `design` when that is being matched again."""
        super().__init__()
        self._settings = settings
        self.channel = Choice[str | None]([(None, "All channels"), *CHANNEL_TITLES.items()])
        if channel is None and spec is None and design.channel_specs:
            # After the left, the right is next.
            channel = next((name for name in design.channel_names if not design.for_channel(name).spec), None)
        self.channel.set_value(channel)
        self.channel.setEnabled(spec is None)
        self.goal = Choice([(True, "Correct it"), (False, "Follow it")])
        self.smoothing = Field(_parse_smoothing, _format_smoothing, _step_smoothing)
        self.low, self.high = (
            make_optional_field(parse_frequency, partial(format_frequency, digits=4)) for _ in range(2)
        )
        self.boost = make_limit_field()
        self.rate = make_frequency_field()
        self.kind = Choice[Phase | None](
            [
                (None, "Equalizer bands"),
                *((phase, f"{phase.capitalize()}-phase FIR") for phase in reversed(Phase)),
            ]
        )
        self.bands, self.taps, self.gain = make_count_field(), make_count_field(), make_decibel_field()
        self.min_q, self.max_q = make_number_field(), make_number_field()
        self.shelves = QCheckBox("Allow shelves")
        rows: list[tuple[str, str, list[Any], str]] = [
            (
                "channel",
                "Channel",
                [self.channel],
                "The channel that gets the filter, and is held to the curve.",
            ),
            (
                "correct",
                "Goal",
                [self.goal],
                "Correcting undoes a measured response. Following imitates the curve.",
            ),
            ("smoothing_octaves", "Smoothing", [self.smoothing], "Finer detail than this is left alone."),
            (
                "range_hz",
                "Range",
                [self.low, self.high],
                "The rest is left alone. Its edges drag on the plot.",
            ),
            (
                "max_boost_db",
                "Max boost",
                [self.boost],
                "Of the whole filter. Deep dips are not worth filling.",
            ),
            ("sample_rate_hz", "Sample rate", [self.rate], "The rate that the whole chain will run at."),
            (
                "kind",
                "Filter",
                [self.kind],
                "Bands can be edited and typed into any equalizer. An FIR is closer.",
            ),
            ("bands", "Bands", [self.bands], f"Peaks and shelves, from 1 to {MAX_BAND_COUNT}."),
            ("max_gain_db", "Gain within ±", [self.gain], "The maximum boost or cut of one band."),
            ("q_range", "Q", [self.min_q, self.max_q], "The minimum and maximum Q of a band."),
            ("shelves", "Shelves", [self.shelves], "Untick this for an equalizer that has only peaks."),
            ("taps", "Taps", [self.taps], "More taps follow the curve to lower frequencies."),
        ]
        for name, title, controls, tooltip in rows:
            self.add_row(name, title, *controls, tooltip=tooltip)
        self.labels["shelves"].clear()
        self._show_design(design, spec)
        self.goal.edited.connect(lambda: self.set_goal(correct=self.goal.value()))
        self.kind.edited.connect(self._show_rows)
        for _, _, controls, _ in rows:
            for control in controls:
                (control.clicked if control is self.shelves else control.edited).connect(self.edited)

    def set_goal(self, *, correct: bool) -> None:
        """Set the goal, with its default smoothing and maximum boost."""
        self.goal.set_value(correct)
        self.smoothing.set_value(DEFAULT_SMOOTHING_OCTAVES[correct])
        self.boost.set_value(DEFAULT_MAX_BOOST_DB[correct])

    def set_range(self, range_hz: tuple[float, float] | None) -> None:
        for field, end in zip((self.low, self.high), range_hz or (None, None), strict=True):
            field.set_value(end)

    def read_spec(self, curve: ResponseCurve, target: ResponseCurve | None) -> CurveSpec:
        """Return the spec in the form. Raises `SpecError`, whose `field` names the invalid row."""
        correct = self.goal.value()
        spec = CurveSpec(
            curve=curve,
            correct=correct,
            target=target if correct else None,
            smoothing_octaves=self.read(self.smoothing),
            max_boost_db=self.read(self.boost),
        )
        typed, default_hz = (self.read(self.low), self.read(self.high)), spec.default_range_hz
        for field, end in zip((self.low, self.high), default_hz, strict=True):
            field.setPlaceholderText(localize_number(format_frequency(end, 4)))
        low, high = (default if end is None else end for end, default in zip(typed, default_hz, strict=True))
        return spec if typed == (None, None) else replace(spec, range_hz=(low, high))

    def make_matcher(self, spec: CurveSpec) -> Callable[..., Design]:
        """Return a function of `progress` that computes the match without accessing any widget."""
        validate_sample_rate(rate_hz := self.read(self.rate))
        if phase := self.kind.value():
            return partial(match_fir, spec, sample_rate_hz=rate_hz, taps=self.read(self.taps), phase=phase)
        return partial(
            match_bands,
            spec,
            sample_rate_hz=rate_hz,
            bands=self.read(self.bands),
            max_gain_db=self.read(self.gain),
            q_range=(self.read(self.min_q), self.read(self.max_q)),
            shelves=self.shelves.isChecked(),
        )

    def save_limits(self) -> None:
        """Save the band limits in the settings: they depend on the user's equalizer, not on the curve."""
        for key, (field, _) in self._get_limit_fields().items():
            with contextlib.suppress(DspError):
                self._settings.setValue(key, field.value())
        self._settings.setValue("match/shelves", self.shelves.isChecked())

    def _get_limit_fields(self) -> dict[str, tuple[Field[float], float]]:
        return {
            "match/max_gain_db": (self.gain, DEFAULT_MAX_GAIN_DB),
            "match/least_q": (self.min_q, DEFAULT_Q_RANGE[0]),
            "match/most_q": (self.max_q, DEFAULT_Q_RANGE[1]),
        }

    def _show_design(self, design: Design, spec: CurveSpec | None) -> None:
        recipes = (
            [design.chain[index].recipe for index in find_matched_members(design, self.channel.value())]
            if spec
            else []
        )
        fir = next((recipe for recipe in recipes if isinstance(recipe, CurveFir)), None)
        self.rate.set_value(design.common.filter.output_rate_hz)
        self.kind.set_value(fir.phase if fir else None)
        self.taps.set_value(fir.taps if fir else CurveFir.taps)
        self.bands.set_value(
            min(sum(isinstance(item, GainBand) for item in recipes), MAX_BAND_COUNT) or DEFAULT_BAND_COUNT
        )
        for key, (field, default) in self._get_limit_fields().items():
            field.set_value(read_setting(self._settings, key, default))
        self.shelves.setChecked(read_setting(self._settings, "match/shelves", True))
        self.set_goal(correct=spec is None or spec.correct)
        self.set_range(spec.range_hz if spec else None)
        if spec is not None:
            self.smoothing.set_value(spec.smoothing_octaves)
            self.boost.set_value(spec.max_boost_db)
        self._show_rows()

    def _show_rows(self) -> None:
        for name in ("bands", "max_gain_db", "q_range", "shelves", "taps"):
            self.show_row(name, 2 if bool(self.kind.value()) == (name == "taps") else 0)


def _parse_smoothing(text: str) -> float:
    return parse_octaves(text, decimal_mark=get_decimal_mark()) if text.strip() else 0.0


def _format_smoothing(octaves: float) -> str:
    return localize_number(format_octaves(octaves)) if octaves > 0 else "none"


def _step_smoothing(octaves: float, direction: int) -> float:
    candidates = [item for item in _SMOOTHINGS[::direction] if (item - octaves) * direction > 1e-9]
    return candidates[0] if candidates else octaves
