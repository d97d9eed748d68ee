"""Every export format. The command's choices and the dialog's list are built from this."""

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from dspcore.codegen.c.pdm import merge_leading_stages
from dspcore.codegen.export import BitOrder, Export, Multipliers, make_default_name, make_identifier
from dspcore.codegen.tuning import is_tunable_target, make_tunable_design
from dspcore.design.channels import CHANNEL_TITLES
from dspcore.design.design import Design
from dspcore.errors import SpecError, TargetError
from dspcore.filesystem import PathName, write_files
from dspcore.filters import PolyphaseFir
from dspcore.formats.exporters import (
    audio_tools,
    camilladsp,
    data_files,
    embedded,
    equalizer_apo,
    impulse_wav,
    parametric,
    report,
    scripts,
)
from dspcore.formats.exporters.format import Format, replace_stages
from dspcore.progress import Progress, ignore_progress
from dspcore.realization.structures import validate_design
from dspcore.realization.verdict.judge import add_advice, judge_channels
from dspcore.realization.verdict.verdict import Outcome, combine_verdicts
from dspcore.validation import as_choice, validate_name

FORMATS: dict[str, Format] = {
    format.name: format
    for format in (
        *(embedded.C, embedded.CMSIS, embedded.VERILOG, embedded.COE),
        *(parametric.PARAMETRIC, equalizer_apo.APO, equalizer_apo.GRAPHIC_EQ, camilladsp.CAMILLADSP),
        *(
            audio_tools.MINIDSP,
            impulse_wav.WAV,
            audio_tools.SOX,
            audio_tools.FFMPEG,
            scripts.PYTHON,
            scripts.MATLAB,
        ),
        *(data_files.JSON, data_files.CSV, data_files.MAT, data_files.NPZ, report.REPORT),
    )
}


@dataclass(frozen=True)
class PreparedExport:
    """A design adapted to a format and verified, which the command, the dialog and `export_design` share."""

    format: Format
    export: Export
    """The design as it is exported, and its verdict."""
    warnings: list[str]
    """The format's warnings, in addition to the verdict's."""
    notes: list[str]

    def render(self, name: str | None = None) -> str | bytes:
        """Return the file's content, with `name` as the prefix of its identifiers.

        Raises `SpecError` if the format does not support the design, and `TargetError` if it is unrealizable.
        """
        return self.format.write(self._rename(name))

    def render_files(
        self, path: PathName, name: str | None = None, *, split: bool = False
    ) -> dict[Path, str | bytes]:
        """Return the content of each file. With `split` they are `path` with the suffixes .h and .c.

        `name` defaults to the stem of `path`. Raises as `render` does.
        """
        path = Path(path)
        if not split:
            return {path: self.render(name or path.stem)}
        if self.format.write_split is None:
            raise SpecError(f"{self.format.title} is a single file. Only the format c is split.", "split")
        stem = path.stem if path.suffix.lower() in (".h", ".c") else path.name
        if not stem or not stem.isprintable() or re.search(r"""["'\\]|\?\?""", stem):
            raise SpecError(f"An #include directive cannot contain the file name {path.name!r}.", "output")
        header, source = self.format.write_split(self._rename(name or stem), f"{stem}.h")
        return {path.with_name(f"{stem}.h"): header, path.with_name(f"{stem}.c"): source}

    def _rename(self, name: str | None) -> Export:
        return replace(self.export, name=make_identifier(name)) if name else self.export


def prepare_export(
    design: Design,
    format_name: str,
    *,
    self_test: bool = False,
    multipliers: Multipliers | str = Multipliers.SHARED,
    tunable: bool = False,
    pdm: BitOrder | str | None = None,
    channel: str | None = None,
    progress: Progress = ignore_progress,
) -> PreparedExport:
    """Adapt a design to a format, select a structure if none is specified, and verify the result.

    Raises `SpecError` if the format does not support the design.
    """
    format = _get_format(design, format_name)
    design = format.select_channel(design, channel)
    if design.has_channels:
        options: dict[str, Any] = {
            "self_test": self_test,
            "multipliers": multipliers,
            "tunable": tunable,
            "pdm": pdm,
        }
        parts = [prepare_export(part, format_name, **options) for part in design.channel_designs]
        return _combine_channels(design, parts)
    if tunable and not format.has_tuning:
        raise SpecError(f"{format.title} is not tunable. The format c is.", "tunable")
    if tunable and design.filter.is_multirate:
        raise SpecError("Tunable C has one sample rate, and this design changes it.", "tunable")
    bit_order = None if pdm is None else as_choice(BitOrder, pdm, "pdm")
    design = _adapt_to_pdm(design, format) if bit_order else design
    resolved = format.resolve_design(make_tunable_design(design) if tunable else design, progress)
    export = replace(_make_export(resolved, format, self_test, multipliers), tunable=tunable, pdm=bit_order)
    if export.verdict.outcome is not Outcome.FAILS_IN_FLOAT32:
        is_allowed = is_tunable_target if tunable else partial(format.allows_remedy, resolved.target)
        export = replace(export, verdict=add_advice(export.verdict, resolved, is_allowed))
    if export.verdict.outcome is Outcome.UNREALIZABLE:
        return PreparedExport(format, export, [], [])
    notes = format.list_notes(design)
    if tunable:
        if not design.target.auto_structure or design.target.coefficient_bits or design.fitted:
            notes.append("A tunable filter has state-variable sections, with the designed coefficients.")
    elif resolved.target.structure is not design.target.structure and format.generates_code:
        notes.append(
            f"No structure is specified, so {resolved.target.structure} is used: it has less round-off."
        )
    return PreparedExport(format, export, format.list_warnings(resolved), notes)


def _combine_channels(design: Design, parts: list[PreparedExport]) -> PreparedExport:
    exports, titles = [part.export for part in parts], map(CHANNEL_TITLES.get, design.channel_names)
    export = replace(
        exports[0],
        design=design.with_channel_designs([export.design for export in exports]),
        name=make_default_name(design),
        verdict=combine_verdicts(design.channel_names, (export.verdict for export in exports)),
    )
    warnings = [
        f"{title}: {text}" for title, part in zip(titles, parts, strict=True) for text in part.warnings
    ]
    if export.is_quantized and design.common.active:
        names = ", ".join(design.channel_names)
        warnings.append(f"Each channel is quantized on its own, so only {names} are filtered.")
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    return PreparedExport(parts[0].format, export, warnings, notes)


def render(
    design: Design,
    format_name: str,
    *,
    name: str | None = None,
    self_test: bool = False,
    multipliers: Multipliers | str = Multipliers.SHARED,
) -> str | bytes:
    """Return the content for exactly the design's structure, whether or not that meets its spec.

    Raises `SpecError` if the format does not support the design, and `TargetError` if it is unrealizable.
    """
    format = _get_format(design, format_name)
    design = format.select_channel(design, None)
    format.validate_design(design)
    export = _make_export(format.prepare_design(design), format, self_test, multipliers)
    return PreparedExport(format, export, [], []).render(name)


def _adapt_to_pdm(design: Design, format: Format) -> Design:
    if not format.has_pdm_input:
        raise SpecError(f"{format.title} takes no PDM input. The format c does.", "pdm")
    if not design.segments[0].filter.is_multirate:
        raise SpecError("PDM input needs a design whose first filter is a resampler that decimates.", "pdm")
    return replace_stages(design, merge_leading_stages, design.segments[:1])


def _get_format(design: Design, format_name: str) -> Format:
    validate_design(design)
    validate_name(format_name, FORMATS, "format")
    return FORMATS[format_name]


def _make_export(design: Design, format: Format, self_test: bool, multipliers: Multipliers | str) -> Export:
    if self_test and not format.has_self_test:
        raise SpecError(f"{format.title} has no self-test. The formats c and verilog have one.", "self_test")
    multipliers = as_choice(Multipliers, multipliers, "multipliers")
    if multipliers is not Multipliers.SHARED and not format.has_multipliers:
        raise SpecError(
            f"{format.title} has no choice of multipliers. The format verilog has one.", "multipliers"
        )
    if multipliers is not Multipliers.SHARED and design.filter.get_stages(PolyphaseFir):
        raise SpecError("A polyphase FIR filter has one shared multiplier in each stage.", "multipliers")
    return Export(
        design=design,
        name=make_default_name(design),
        verdict=judge_channels(design, lambda part, _: format.compute_verdict(part)),
        self_test=self_test,
        multipliers=multipliers,
    )


def export_design(
    design: Design,
    format_name: str,
    path: PathName,
    *,
    name: str | None = None,
    self_test: bool = False,
    split: bool = False,
    tunable: bool = False,
    pdm: BitOrder | str | None = None,
    force: bool = False,
    multipliers: Multipliers | str = Multipliers.SHARED,
    channel: str | None = None,
) -> None:
    """Write a design's coefficients or code for another tool or a target, atomically.

    Args:
        design: A `Design`, whose target determines the coefficients. If it specifies no structure, C and
            Verilog get a low-noise one.
        format_name: Such as "c", "cmsis" or "json". docs/exports.md lists them.
        path: The file, which is written in that format regardless of its suffix.
        name: The prefix of generated identifiers, which is sanitized. The default is the file's stem.
        self_test: Add code that checks the filter against the simulation, to the formats that have it.
        split: For C: write a header and a source file, which are `path` with the suffixes .h and .c.
        tunable: For C in floating point: add functions that set the frequency, Q and gain while it runs.
        pdm: For C of a decimator: "msb-first" or "lsb-first", to take bytes of packed 1-bit PDM.
        force: Write even if the design misses its spec.
        multipliers: For Verilog: "shared" for one multiplier, or "each" for one per coefficient.
        channel: The one channel to write, such as "L". If the channels differ, only "apo" and "camilladsp"
            can do without it.

    Raises:
        TargetError: If the design misses its spec as the file's consumer runs it, unless forced.
        SpecError: If the format is unknown, or does not support the design.
        FileError: If the file cannot be written.
    """
    prepared = prepare_export(
        design,
        format_name,
        self_test=self_test,
        multipliers=multipliers,
        tunable=tunable,
        pdm=pdm,
        channel=channel,
    )
    files, verdict = prepared.render_files(path, name, split=split), prepared.export.verdict
    if not (verdict.meets_spec or force):
        raise TargetError(verdict.explanation)
    write_files(files)
