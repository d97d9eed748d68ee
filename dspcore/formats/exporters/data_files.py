"""The coefficient arrays as JSON, CSV, a MAT-file or a NumPy archive."""

import contextlib
import io
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from dspcore.codegen.export import SOFTWARE_NAME, Export, join_lines
from dspcore.errors import SpecError
from dspcore.filters.filter import as_sections
from dspcore.formats.exporters.format import Format, Group
from dspcore.formats.json_text import format_json
from dspcore.realization import Realization
from dspcore.realization.structures.stage import RealizedStandalone


def _write_json(export: Export) -> str:
    realization = export.realization
    is_multirate = realization.filter.is_multirate
    coefficients, words = (_list_rate_stages if is_multirate else _list_stages)(export)
    return format_json(
        {
            "fs": realization.sample_rate_hz,
            **coefficients,
            "structure": realization.target.structure,
            "arithmetic": realization.target.arithmetic,
            **({"fixed_point": words} if realization.word_bits else {}),
            "meets_spec": export.verdict.meets_spec,
            "description": export.format_description(),
            "written_by": SOFTWARE_NAME,
        }
    )


def _list_rate_stages(export: Export) -> tuple[dict[str, Any], dict[str, Any]]:
    """The coefficients, and the record of their words, of a filter that changes the rate."""
    realization = export.realization
    blocks = [
        {"name": block.name, "summary": block.summary, **block.constants, "words": block.words.tolist()}
        for block in realization.blocks
        if block.words is not None
    ]
    return (
        {"output_fs": realization.filter.output_rate_hz, "rate_stages": export.list_rate_stages()},
        {"word_bits": realization.word_bits, "sign": "negated", "blocks": blocks},
    )


def _list_stages(export: Export) -> tuple[dict[str, Any], dict[str, Any]]:
    # The format's first stage is always a table of sections.
    realization = export.realization
    later_stages = [stage for stage in realization.stages if isinstance(stage, RealizedStandalone)]
    listed_realization = Realization(realization.target, (export.section_stage, *later_stages))
    content: dict[str, Any] = {}
    if not later_stages or export.is_only_taps:
        content |= {name: values.tolist() for name, values in export.to_arrays().items()}
    else:
        # "sos" is either the entire filter or absent, so that no consumer applies only a part.
        if export.section_stage.is_cascade and export.combine_taps() is None:
            with contextlib.suppress(SpecError):
                content["sos"] = as_sections(listed_realization.filter).sos.tolist()
        content["stages"] = [stage.to_record() for stage in listed_realization.stages]
    return content, _build_fixed_point_record(listed_realization)


def _build_fixed_point_record(realization: Realization) -> dict[str, Any]:
    """Return the stored words. Feedback coefficients are negated, so that they are always representable."""
    content: dict[str, Any] = {
        "word_bits": realization.word_bits,
        **({"data_bits": realization.target.data_bits} if realization.target.data_bits else {}),
        "post_shift": realization.post_shift,
        "output_shift": realization.output_shift,
        "sign": "negated",
    }
    for stage in realization.stages:
        for block in stage.blocks:
            if block.words is None:
                continue
            if isinstance(stage, RealizedStandalone):
                name, words = stage.stage.code_name, block.words[0].tolist()
                shifts = content.setdefault(f"{name}_post_shifts", [])
                shifts.append(stage.post_shift)
                content[f"{name}_post_shift"] = shifts[0] if len(set(shifts)) == 1 else None
                # A delay line always has four words, the last for its allpass.
                content.setdefault(f"{name}_words", []).append(
                    words + [0] * (4 - len(words)) * bool(block.columns)
                )
            else:
                content[f"{block.name}_words"] = (block.words if block.columns else block.words[0]).tolist()
                content |= {
                    key: list(value) for key, value in block.constants.items() if isinstance(value, tuple)
                }
    return content


def _write_csv(export: Export) -> str:
    """Write one header row and no comments, so that any CSV parser reads it."""
    arrays = {name: values.tolist() for name, values in export.to_arrays().items()}
    rows: Sequence[Sequence[object]]
    if list(arrays) == ["taps"]:
        rows = [["taps"], *([tap] for tap in arrays["taps"])]
    elif "taps" in arrays:
        raise SpecError("CSV supports sections or taps, not both. Export JSON, or bypass one.", "format")
    elif "sos" in arrays:
        rows = [["b0", "b1", "b2", "a0", "a1", "a2"], *arrays["sos"]]
    elif "a" in arrays:
        rows = [["b", "a"], *map(list, zip_longest(arrays["b"], arrays["a"], fillvalue=0.0))]
    else:
        rows = _build_parallel_rows(arrays["direct"], arrays["sections"])
    return join_lines([",".join(map(str, row)) for row in rows])


def _build_parallel_rows(fir: list[float], sections: list[list[float]]) -> list[list[object]]:
    """The first column marks the rows as summed branches, to distinguish them from a cascade."""
    width = max(len(fir), 3)
    return [
        ["parallel", *(f"b{tap}" for tap in range(width)), "a0", "a1", "a2"],
        ["fir", *fir, *[0.0] * (width - len(fir)), 1.0, 0.0, 0.0],
        *(["branch", *row[:3], *[0.0] * (width - 3), *row[3:]] for row in sections),
    ]


def _write_mat(export: Export) -> bytes:
    """Write a level 5 MAT-file, with a cascade named as in MATLAB's filter designer."""
    from scipy.io import savemat

    arrays = export.to_arrays()
    if "sos" in arrays:
        arrays = {"SOS": (sos := arrays.pop("sos")), "G": np.ones((len(sos) + 1, 1)), **arrays}
    description = "\n".join(export.format_comments("")).replace("\n ", "\n").strip()
    file = io.BytesIO()
    savemat(file, {**arrays, "Fs": export.design.sample_rate_hz, "description": description})
    return file.getvalue()


def _write_npz(export: Export) -> bytes:
    file = io.BytesIO()
    extras = {
        "fs": np.array(export.design.sample_rate_hz),
        "description": np.array(export.format_description()),
        "written_by": np.array(SOFTWARE_NAME),
    }
    np.savez(file, **export.to_arrays(), **extras)  # type: ignore[arg-type]
    return file.getvalue()


JSON = Format(
    name="json",
    title="JSON",
    group=Group.DATA,
    suffix=".json",
    summary="The rate and the coefficients, ready for scipy.signal.sosfilt, lfilter or any program.",
    write=_write_json,
    supports_rate_change=True,
    supports_delay_lines=True,
)
CSV = Format(
    name="csv",
    title="CSV",
    group=Group.DATA,
    suffix=".csv",
    summary="A table of the coefficients under one header row, for a spreadsheet.",
    write=_write_csv,
    stores_sample_rate=False,
)
MAT = Format(
    name="mat",
    title="MAT-file",
    group=Group.DATA,
    suffix=".mat",
    summary="Variables for MATLAB's and Octave's load: SOS, G and Fs for a cascade, and taps for FIR.",
    write=_write_mat,
)
NPZ = Format(
    name="npz",
    title="NumPy archive",
    group=Group.DATA,
    suffix=".npz",
    summary="Arrays for numpy.load: sos and fs for a cascade, and taps for FIR.",
    write=_write_npz,
)
