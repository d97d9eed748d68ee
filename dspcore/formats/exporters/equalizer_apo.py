"""Configurations for Equalizer APO: filter lines, and the GraphicEQ curve that other programs read too."""

from itertools import count

import numpy as np

from dspcore.arrays import Floats
from dspcore.codegen.export import Export, format_positional, join_lines
from dspcore.design.channels import CHANNEL_NAMES
from dspcore.design.design import Design
from dspcore.design.parametric import round_significant
from dspcore.design.recipe import Recipe
from dspcore.errors import SpecError
from dspcore.filters import Fir, Stability
from dspcore.formats.exporters.format import Format
from dspcore.formats.exporters.parametric import BAND_CODES
from dspcore.realization import realize
from dspcore.special.delay import Delay
from dspcore.special.equalizers import Gain, GainBand, TunedSection
from dspcore.units import format_frequency

_GRAPHIC_FREQUENCIES_HZ = np.unique((20 * 1.0563 ** np.arange(127)).astype(int))
"""AutoEq's 127 frequencies, from 20 Hz to 19,871 Hz. Wavelet accepts no others."""
_GRAPHIC_FLOOR_DB = -100.0
_GRAPHIC_TOLERANCE_DB = 0.5
_GRAPHIC_RANGE_DB = 40.0
"""Below the peak, over which the interpolation error is measured."""


def _has_command(recipe: Recipe) -> bool:
    """Whether APO can design `recipe` itself, at any sample rate. Its preamp cannot invert."""
    return isinstance(recipe, TunedSection | Delay) or (isinstance(recipe, Gain) and not recipe.inverted)


def _format_command(recipe: Recipe) -> str:
    if isinstance(recipe, Gain):
        return f"Preamp: {_format_number(recipe.gain_db)} dB"
    if isinstance(recipe, Delay):
        value, unit = recipe.get_milliseconds_or_samples()
        return f"Delay: {_format_number(value)} {unit}"
    assert isinstance(recipe, TunedSection)
    band = recipe.to_cookbook_band()
    frequency = _format_number(band.frequency_hz)
    # APO parses a point before exactly three digits of a frequency as a thousands separator.
    frequency += "0" * (len(frequency.partition(".")[2]) == 3)
    gain = f" Gain {_format_number(band.gain_db)} dB" if isinstance(band, GainBand) else ""
    return f"Filter: ON {BAND_CODES[type(band)]} Fc {frequency} Hz{gain} Q {_format_number(band.q)}"


def _format_number(value: float) -> str:
    return format_positional(round_significant(value, 14)).removesuffix(".0")


def _format_coefficients(export: Export) -> list[str]:
    # APO's parser requires exactly one space between coefficients. Between filters, samples are float32.
    rows = [" ".join(map(repr, section.row)) for section in export.reorder_sections()]
    # The only FIR filters that are not refused are delays.
    delays = [f"Delay: {fir.order} samples" for fir in export.realization.filter.get_stages(Fir)]
    return [*(f"Filter: ON IIR Order 2 Coefficients {row}" for row in rows), *delays]


def _write_configuration(export: Export) -> str:
    lines: list[str] = []
    selected: tuple[str, ...] = ()
    for channels, part in export.split_chain(_has_command):
        if channels != selected:
            # The position of a named channel beyond these two depends on the device's layout.
            names = (name if name in ("L", "R") else str(CHANNEL_NAMES.index(name) + 1) for name in channels)
            lines.append(f"Channel: {' '.join(names) or 'all'}")
            selected = channels
        if isinstance(part, Export):
            lines += _format_coefficients(part)
        else:
            lines.append(_format_command(part))
    usage = (
        "The audio device must run at this sample rate."
        if any(" IIR " in line or line.endswith("samples") for line in lines)
        else "These settings can be used at any sample rate."
    )
    numbers = count(1)
    lines = [f"Filter {next(numbers)}:{line[7:]}" if line.startswith("Filter:") else line for line in lines]
    # The selection would otherwise persist for lines that are pasted below.
    return join_lines([*export.format_comments("#", usage), "", *lines, *["Channel: all"] * bool(selected)])


def _list_delay_warnings(design: Design) -> list[str]:
    delays = [
        (recipe.name, recipe.compute_nominal_delay_samples(design.sample_rate_hz))
        for recipe, _ in design.active
        if isinstance(recipe, Delay) and design.target.is_exact
    ]
    return [
        f"{name} is {samples:.6g} samples, which Equalizer APO rounds to {int(samples + 0.5)}."
        for name, samples in delays
        if not samples.is_integer()
    ]


def _sample_graphic_curve(design: Design) -> Floats:
    """Frequencies above Nyquist get the gain at Nyquist."""
    frequencies_hz = np.minimum(_GRAPHIC_FREQUENCIES_HZ, design.sample_rate_hz / 2)
    return np.maximum(realize(design).filter.gain_db(frequencies_hz), _GRAPHIC_FLOOR_DB).round(2)


def _write_graphic(export: Export) -> str:
    points = zip(_GRAPHIC_FREQUENCIES_HZ, _sample_graphic_curve(export.design), strict=True)
    return f"GraphicEQ: {'; '.join(f'{frequency_hz} {gain_db:z.2f}' for frequency_hz, gain_db in points)}\n"


def _validate_graphic(design: Design) -> None:
    if design.filter.stability is not Stability.STABLE:
        raise SpecError("GraphicEQ holds the gain of a stable filter, and this one is not stable.", "format")
    if design.sample_rate_hz < 8000:
        rate = format_frequency(design.sample_rate_hz)
        raise SpecError(f"GraphicEQ is for audio, at a sample rate of 8 kHz or more, got {rate}.", "format")


def _list_graphic_warnings(design: Design) -> list[str]:
    """APO interpolates the gain in dB linearly over log frequency."""
    frequencies_hz = np.geomspace(20, min(_GRAPHIC_FREQUENCIES_HZ[-1], design.sample_rate_hz / 2), 20_000)
    gains_db = realize(design).filter.gain_db(frequencies_hz)
    curve_db = np.interp(
        np.log(frequencies_hz), np.log(_GRAPHIC_FREQUENCIES_HZ), _sample_graphic_curve(design)
    )
    floor_db = gains_db.max() - _GRAPHIC_RANGE_DB
    errors_db = np.abs(np.maximum(curve_db, floor_db) - np.maximum(gains_db, floor_db))
    worst_hz = format_frequency(frequencies_hz[errors_db.argmax()], 3)
    warnings = [
        f"Between its 127 points, the curve is {errors_db.max():.1f} dB from the design at {worst_hz}."
    ]
    warnings *= bool(errors_db.max() > _GRAPHIC_TOLERANCE_DB)
    has_delay = any(isinstance(recipe, Delay) for recipe, _ in design.active)
    return warnings + ["GraphicEQ holds no delay. Export it as apo."] * has_delay


APO = Format(
    name="apo",
    title="Equalizer APO",
    suffix=".txt",
    summary="Lines to include from config.txt, for every channel. Bands, gains and delays work at any sample "
    "rate, and other filters at the design's.",
    write=_write_configuration,
    cascade_only=True,
    supports_taps=False,
    supports_plain_delay=True,
    supports_channels=True,
    float32_consumer="Equalizer APO",
    consumer_warnings=_list_delay_warnings,
)
GRAPHIC_EQ = Format(
    name="graphiceq",
    title="GraphicEQ",
    suffix=".txt",
    summary="The gain at 127 frequencies, for Equalizer APO, Wavelet and JamesDSP, at any sample rate.",
    write=_write_graphic,
    supports_delay_lines=True,
    extra_validation=_validate_graphic,
    extra_notes=lambda _: ["GraphicEQ holds the gain alone. The program that reads it chooses the phase."],
    consumer_warnings=_list_graphic_warnings,
)
