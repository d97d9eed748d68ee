"""A preamp and equalizer bands as parameters, in the syntax that Equalizer APO defined.

The layout satisfies the strictest parser of each part:
- PipeWire takes the first line as the preamp, and reads 8 characters of a frequency and 6 of a gain or Q.
- Equalizer APO parses a point before exactly three digits of a frequency as a thousands separator.
- EasyEffects reads no exponents.
- LSC and HSC are the shelves whose Fc is the midpoint and whose Q is the Audio EQ Cookbook's.
"""

import math
from dataclasses import dataclass, replace

from dspcore.analysis.extremes import find_peak_gain
from dspcore.codegen.export import SOFTWARE_NAME, Export, join_lines
from dspcore.datapath.target import Target
from dspcore.design.design import Design
from dspcore.errors import SpecError
from dspcore.filters import DelayLine, Fir
from dspcore.filters.filter import Filter
from dspcore.formats.exporters.format import Format
from dspcore.special import equalizers
from dspcore.special.bands import as_bands
from dspcore.special.equalizers import Gain, GainBand, TunedSection
from dspcore.units import format_frequency

BAND_CODES: dict[type[TunedSection], str] = {
    equalizers.Peak: "PK",
    equalizers.LowShelf: "LSC",
    equalizers.HighShelf: "HSC",
    equalizers.Lowpass: "LPQ",
    equalizers.Highpass: "HPQ",
    equalizers.Bandpass: "BP",
    equalizers.Notch: "NO",
    equalizers.TunedAllpass: "AP",
}
_PLAYBACK_RATES_HZ = 44_100.0, 48_000.0, 96_000.0, 192_000.0
_MIN_FREQUENCY_HZ = 0.1
_EASYEFFECTS_MAX_BAND_COUNT = 32
_EASYEFFECTS_RANGES = {
    "frequency_hz": (10, 24_000, "disables a band outside 10 Hz to 24 kHz"),
    "gain_db": (-36, 36, "sets a gain beyond ±36 dB to 0 dB"),
    "q": (0.1, 100, "replaces a Q outside 0.1 to 100"),
}
_PIPEWIRE_MAX_LINE_COUNT = 64
"""Including the preamp. Any further line, even a comment, makes loading fail."""


@dataclass(frozen=True)
class _Preset:
    bands: tuple[TunedSection, ...]
    """With their parameters rounded as in the file."""
    chain_gain_db: float
    preamp_db: float


def _build_preset(design: Design) -> _Preset:
    parts: list[Gain | TunedSection] = []
    for recipe, filter in design.active:
        if (recipe_parts := as_bands(recipe, filter)) is None:
            raise SpecError(
                f"Parametric EQ supports only equalizer bands and gains, got {recipe.name}. "
                f"Export it as {_suggest_format(design)}, for one sample rate, or bypass it.",
                "format",
            )
        parts += recipe_parts
    gains = [part for part in parts if isinstance(part, Gain)]
    if sum(gain.inverted for gain in gains) % 2:
        raise SpecError("Parametric EQ cannot invert the polarity. Export it as apo or camilladsp.", "format")
    bands = tuple(_round_band(part.to_cookbook_band()) for part in parts if isinstance(part, TunedSection))
    gain_db = sum(gain.gain_db for gain in gains)
    headroom_db = math.floor(round(-100 * _compute_peak_db(bands, design.sample_rate_hz), 3)) / 100
    return _Preset(bands, gain_db, min(round(gain_db, 2), headroom_db))


def _suggest_format(design: Design) -> str:
    if design.filter.get_stages(DelayLine):
        return "c or json"
    has_taps = any(filter.get_stages(Fir) and recipe.kind != "delay" for recipe, filter in design.active)
    return "wav or camilladsp" if has_taps else "apo"


def _round_band(band: TunedSection) -> TunedSection:
    if not _MIN_FREQUENCY_HZ <= band.frequency_hz < 1e8:
        raise SpecError(
            f"Parametric EQ supports frequencies from 0.1 Hz to 100 MHz, got {band.name}. Export it as apo.",
            "format",
        )
    band = replace(
        band, frequency_hz=float(_format_band_frequency(band.frequency_hz)), q=float(_format_number(band.q))
    )
    return replace(band, gain_db=float(_format_number(band.gain_db))) if isinstance(band, GainBand) else band


def _compute_peak_db(bands: tuple[TunedSection, ...], design_rate_hz: float) -> float:
    """Return the maximum gain over common rates. Bands near Nyquist overlap more at a higher rate."""
    peaks = []
    for rate_hz in dict.fromkeys((design_rate_hz, *_PLAYBACK_RATES_HZ)):
        try:
            stages = tuple(stage for band in bands for stage in band.design(rate_hz).stages)
        except SpecError:
            if rate_hz == design_rate_hz:
                raise
        else:
            peaks.append(find_peak_gain(Filter(rate_hz, stages)).value)
    return max(peaks)


def _format_number(value: float, width: int = 6) -> str:
    """Format with as many decimals as fit in `width` characters, without trailing zeros."""
    text = next((text for n in range(4, 0, -1) if len(text := f"{value:.{n}f}") <= width), None)
    text = f"{value:.0f}" if text is None else text.rstrip("0").rstrip(".")
    return "0" if text == "-0" else text


def _format_band_frequency(frequency_hz: float) -> str:
    text = _format_number(frequency_hz, 8)
    if len(text.partition(".")[2]) == 3:
        return f"{text}0" if len(text) < 8 else _format_number(frequency_hz, 7)
    return text


def _write_preset(export: Export) -> str:
    preset = _build_preset(export.design)
    lines = [f"Preamp: {_format_number(preset.preamp_db)} dB"]
    for number, band in enumerate(preset.bands, 1):
        gain = f" Gain {_format_number(band.gain_db)} dB" if isinstance(band, GainBand) else ""
        settings = f"Fc {_format_band_frequency(band.frequency_hz)} Hz{gain} Q {_format_number(band.q)}"
        lines.append(f"Filter {number}: ON {BAND_CODES[type(band)]} {settings}")
    rate = format_frequency(export.design.sample_rate_hz, 12)
    if len(lines) != _PIPEWIRE_MAX_LINE_COUNT:
        lines.append(f"# Written by {SOFTWARE_NAME}. Designed at {rate}; it can be used at any rate.")
    return join_lines(lines)


def _describe_preamp(design: Design) -> list[str]:
    preset = _build_preset(design)
    if (reduction_db := preset.chain_gain_db - preset.preamp_db) < 0.05:
        return []
    return [
        f"The preamp is {preset.preamp_db:g} dB, so that no frequency is boosted into clipping. "
        f"That is {reduction_db:.3g} dB quieter than the design."
    ]


def _list_consumer_warnings(design: Design) -> list[str]:
    preset, warnings = _build_preset(design), []
    other_types = dict.fromkeys(type(band) for band in preset.bands if not isinstance(band, GainBand))
    if other_types:
        titles = ", ".join(kind.title.lower() for kind in other_types)
        warnings.append(f"PipeWire reads only peaks and shelves, and skips these bands: {titles}.")
    if equalizers.Notch in other_types or equalizers.TunedAllpass in other_types:
        warnings.append("EasyEffects ignores the Q of a notch or an allpass.")
    for field, (minimum, maximum, effect) in _EASYEFFECTS_RANGES.items():
        numbers = [
            str(number)
            for number, band in enumerate(preset.bands, 1)
            if not minimum <= getattr(band, field, 0) <= maximum
        ]
        if numbers:
            warnings.append(f"EasyEffects {effect}: filter {', '.join(numbers)}.")
    if len(preset.bands) > _EASYEFFECTS_MAX_BAND_COUNT:
        warnings.append(f"EasyEffects reads only the first {_EASYEFFECTS_MAX_BAND_COUNT} bands.")
    if len(preset.bands) >= _PIPEWIRE_MAX_LINE_COUNT:
        warnings.append(f"PipeWire loads no file of more than {_PIPEWIRE_MAX_LINE_COUNT - 1} bands.")
    return warnings


class _BandFormat(Format):
    def prepare_design(self, design: Design) -> Design:
        """The consumer computes its own coefficients, so the target and the fit are discarded."""
        _build_preset(design)
        return replace(design, target=Target(), fitted=None)


PARAMETRIC = _BandFormat(
    name="parametric",
    title="Parametric EQ",
    suffix=".txt",
    summary="A preamp and each band's frequency, gain and Q, for Equalizer APO, EasyEffects and PipeWire, in "
    "the layout of REW and AutoEq. It works at any sample rate.",
    write=_write_preset,
    has_preamp=True,
    float32_consumer="PipeWire or EasyEffects",
    extra_notes=_describe_preamp,
    consumer_warnings=_list_consumer_warnings,
)
