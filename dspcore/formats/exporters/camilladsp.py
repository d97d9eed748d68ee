"""The filters and the pipeline of a CamillaDSP configuration, in the syntax of version 3 and later."""

from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from dspcore.codegen.export import Export, format_positional, join_lines
from dspcore.design.channels import CHANNEL_NAMES
from dspcore.design.design import Design
from dspcore.design.parametric import round_significant
from dspcore.design.recipe import Recipe
from dspcore.filters import Stability, Stage
from dspcore.filters.filter import Filter
from dspcore.formats.exporters.format import Format
from dspcore.special import equalizers
from dspcore.special.delay import Delay
from dspcore.special.equalizers import Gain, GainBand, TunedSection

_BIQUAD_TYPES: dict[type[TunedSection], str] = {
    equalizers.Peak: "Peaking",
    equalizers.LowShelf: "Lowshelf",
    equalizers.HighShelf: "Highshelf",
    equalizers.Lowpass: "Lowpass",
    equalizers.Highpass: "Highpass",
    equalizers.Bandpass: "Bandpass",
    equalizers.Notch: "Notch",
    equalizers.TunedAllpass: "Allpass",
}
_USAGE = (
    "Add your devices section, with this sample rate. A step without a list of channels filters",
    'them all. Channels count from 0, the left. Versions 1 and 2 need "channel: 0", in a step each.',
)


class _Entry(NamedTuple):
    """One entry under `filters:`. The parameters' values are YAML text."""

    label: str
    """For the entry's name, such as "peaking"."""
    type: str
    parameters: dict[str, str]


def _has_filter_type(recipe: Recipe) -> bool:
    """Whether CamillaDSP can design `recipe` itself, at any sample rate."""
    return isinstance(recipe, Gain | TunedSection | Delay)


def _make_recipe_entry(band: Recipe) -> _Entry:
    if isinstance(band, Delay):
        value, unit = band.get_milliseconds_or_samples()
        delay, subsample = (
            format_positional(round_significant(value, 14)),
            str(not band.whole_samples).lower(),
        )
        return _Entry("delay", "Delay", {"delay": delay, "unit": unit, "subsample": subsample})
    if isinstance(band, Gain):
        inverted = "true" if band.inverted else "false"
        return _Entry("gain", "Gain", {"gain": format_positional(band.gain_db), "inverted": inverted})
    assert isinstance(band, TunedSection)
    band = band.to_cookbook_band()
    kind = _BIQUAD_TYPES[type(band)]
    gain = {"gain": format_positional(band.gain_db)} if isinstance(band, GainBand) else {}
    parameters = {
        "type": kind,
        "freq": format_positional(band.frequency_hz),
        **gain,
        "q": format_positional(band.q),
    }
    return _Entry(kind.lower(), "Biquad", parameters)


def _write_configuration(export: Export) -> str:
    filters: dict[str, _Entry] = {}
    pipeline: list[str] = []
    for channels, group in groupby(export.split_chain(_has_filter_type), key=itemgetter(0)):
        pipeline.append("  - type: Filter")
        pipeline += [f"    channels: {[CHANNEL_NAMES.index(name) for name in channels]}"] * bool(channels)
        pipeline.append("    names:")
        for _, part in group:
            for entry in (
                map(_make_stage_entry, part.realization.filter.stages)
                if isinstance(part, Export)
                else [_make_recipe_entry(part)]
            ):
                name = "_".join([export.name, *channels, f"{entry.label}{len(filters) + 1}"])
                filters[name] = entry
                pipeline.append(f"      - {name}")
    warnings = dict.fromkeys(text for part in export.design.channel_designs for text in _list_warnings(part))
    lines = [*export.format_comments("#", *_USAGE, *warnings), "", "filters:"]
    for name, entry in filters.items():
        lines += [f"  {name}:", f"    type: {entry.type}", "    parameters:"]
        lines += [f"      {key}: {value}" for key, value in entry.parameters.items()]
    return join_lines([*lines, "", "pipeline:", *pipeline])


def _make_stage_entry(stage: Stage) -> _Entry:
    """Numbers are positional, because YAML 1.1 parses 1e-05 as a string."""
    filter = Filter(1.0, (stage,))
    if not filter.sections:
        taps = ", ".join(map(format_positional, filter.ba[0]))
        return _Entry("fir", "Conv", {"type": "Values", "values": f"[{taps}]"})
    values = {name: format_positional(getattr(stage, name)) for name in ("a1", "a2", "b0", "b1", "b2")}
    return _Entry("biquad", "Biquad", {"type": "Free", **values})


def _list_warnings(design: Design) -> list[str]:
    if design.filter.stability is Stability.STABLE:
        return []
    return ["CamillaDSP rejects a biquad whose poles are not inside the unit circle. Use a radius below 1."]


def _list_notes(design: Design) -> list[str]:
    has_fraction = any(
        isinstance(recipe, Delay) and filter.sections and filter.sections[0].order
        for recipe, filter in design.active
    )
    note = "For a fraction of a sample CamillaDSP uses its own allpass, which differs in the treble."
    return [note] * (has_fraction and design.target.is_exact)


CAMILLADSP = Format(
    name="camilladsp",
    title="CamillaDSP",
    suffix=".yml",
    summary="The filters and pipeline of a configuration, for every channel. Add your own devices section.",
    write=_write_configuration,
    cascade_only=True,
    uses_name=True,
    supports_channels=True,
    extra_notes=_list_notes,
    consumer_warnings=_list_warnings,
)
