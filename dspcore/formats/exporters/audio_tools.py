"""Biquad chains for miniDSP, SoX and FFmpeg."""

import math

from dspcore.codegen.export import Export, format_positional, join_lines
from dspcore.datapath.target import Scaling
from dspcore.design.design import Design
from dspcore.filters import Biquad, Fir, Stability
from dspcore.formats.exporters.format import Format
from dspcore.realization import realize
from dspcore.realization.quantization.scaling import compute_scaling_gains

_MINIDSP_COLUMNS = ("b0", "b1", "b2", "a1", "a2")
_MINIDSP_BIQUAD_COUNT = 10
_MAX_COMMAND_LINE_TAP_COUNT = 300
"""Windows' cmd is limited to 8,191 characters."""
_FFMPEG_COLUMNS = ("b0", "b1", "b2", "a0", "a1", "a2")


def _list_minidsp_sections(design: Design) -> tuple[Biquad, ...]:
    """A gain is multiplied into a section, so that it takes no biquad of its own."""
    sections = realize(design).sections
    gain = math.prod(section.b0 for section in sections if not section.order)
    first, *others = [section for section in sections if section.order] or [Biquad(1.0)]
    return first.scale(gain), *others


def _write_minidsp(export: Export) -> str:
    entries = []
    for number, section in enumerate(_list_minidsp_sections(export.design), 1):
        row = section.b0, section.b1, section.b2, -section.a1, -section.a2
        entries.append(f"biquad{number}")
        entries += [
            f"{name}={format_positional(value)}" for name, value in zip(_MINIDSP_COLUMNS, row, strict=True)
        ]
    return ",\n".join(entries) + "\n"


def _list_minidsp_warnings(design: Design) -> list[str]:
    count = len(_list_minidsp_sections(design))
    message = (
        f"The filter has {count} biquads. Most models allow {_MINIDSP_BIQUAD_COUNT} per equalizer block."
    )
    return [message] * (count > _MINIDSP_BIQUAD_COUNT)


def _write_sox(export: Export) -> str:
    """Write only effect arguments, so that a shell can substitute them into a command."""
    # Samples between effects are saturating 32-bit integers, so the sections are always peak-scaled.
    sections = export.reorder_sections()
    stable = tuple(section for section in sections if section.stability is Stability.STABLE)
    gains = compute_scaling_gains(stable, Scaling.PEAK).tolist()
    scaled = [*map(Biquad.scale, stable, gains, strict=True), *sections[len(stable) :]]
    effects = [f"biquad {' '.join(map(repr, section.row))}" for section in scaled]
    if (taps := export.combine_taps()) is not None:
        # `fir` removes the delay of its centre tap, and `pad` restores it. A single value is a file name.
        values = [*taps.tolist(), *[0.0] * (1 - len(taps) % 2 + 2 * (len(taps) == 1))]
        effects.append(
            f"pad {len(values) // 2}s fir {' '.join(map(repr, values))} trim 0 -{len(values) // 2}s"
        )
    return join_lines([" ".join(effects)])


def _list_sox_notes(design: Design) -> list[str]:
    is_long = sum(stage.order for stage in design.filter.get_stages(Fir)) > _MAX_COMMAND_LINE_TAP_COUNT
    return ["This is too long for some command lines. Use: sox --effects-file FILE in.wav out.wav"] * is_long


def _write_ffmpeg(export: Export) -> str:
    filters = [
        "biquad="
        + ":".join(f"{name}={value!r}" for name, value in zip(_FFMPEG_COLUMNS, section.row, strict=True))
        for section in export.realization.sections
    ]
    if (taps := export.combine_taps()) is not None:
        # n=0 disables normalization.
        filters.append(f"aiir=z={' '.join(map(repr, taps.tolist()))}:p=1:k=1:f=tf:r=d:n=0")
    # Without this, 16-bit audio would be rounded and clipped to 16 bits after every section.
    return join_lines([",".join(["aformat=sample_fmts=dblp", *filters])])


MINIDSP = Format(
    name="minidsp",
    title="miniDSP",
    suffix=".txt",
    summary="Biquads for advanced mode, with a1 and a2 negated. Design at the device's internal sample rate.",
    write=_write_minidsp,
    cascade_only=True,
    supports_taps=False,
    stores_sample_rate=False,
    float32_consumer="A miniDSP",
    consumer_warnings=_list_minidsp_warnings,
)
SOX = Format(
    name="sox",
    title="SoX",
    suffix=".txt",
    summary="Effect arguments, for: sox in.wav out.wav $(cat FILE)",
    write=_write_sox,
    cascade_only=True,
    stores_sample_rate=False,
    extra_notes=_list_sox_notes,
)
FFMPEG = Format(
    name="ffmpeg",
    title="FFmpeg",
    suffix=".txt",
    summary='An audio filter graph, for: ffmpeg -i in.wav -af "$(cat FILE)" out.wav',
    write=_write_ffmpeg,
    cascade_only=True,
    stores_sample_rate=False,
)
