"""The .dspw design file: versioned JSON that holds the recipes and the coefficients they gave."""

import json
from pathlib import Path
from typing import Any

import msgspec

from dspcore.datapath.target import Target
from dspcore.design.channels import ChannelSpec
from dspcore.design.design import Design, Member, Result, Snapshot
from dspcore.design.driver import Driver
from dspcore.design.fitted import Fitted
from dspcore.design.spec import Spec
from dspcore.errors import DspError, FileError
from dspcore.filesystem import PathName, read_bytes, write_file
from dspcore.filters import DelayLine, Fir, Stage
from dspcore.filters.filter import Filter
from dspcore.formats.design_migrations import VERSION, migrate_content
from dspcore.formats.design_schema import decode_value, encode_value
from dspcore.formats.json_text import format_json
from dspcore.io.text import decode_text
from dspcore.recipes.registry import RECIPES
from dspcore.validation import validate_name, validate_type
from dspcore.version import __version__

SUFFIX = ".dspw"
FORMAT = "dsp-workbench-design"
LIMIT_BYTES = 64 * 2**20


class _StoredMember(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    kind: str
    bypassed: bool = False
    exempt_from_spec: bool = False
    channels: tuple[str, ...] | msgspec.UnsetType = msgspec.UNSET
    sample_rate_hz: float | msgspec.UnsetType = msgspec.UNSET
    """Of `coefficients` and `result`, if an earlier member changes the rate."""
    recipe: dict[str, Any]
    coefficients: dict[str, Any] = {}
    """For other programs to read. Opening a file designs its recipes again, unless they have a `result`."""
    result: list[Any] | msgspec.UnsetType = msgspec.UNSET


class _StoredDesign(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    sample_rate_hz: float
    chain: list[_StoredMember]
    target: dict[str, Any] = {}
    fitted: dict[str, Any] | None = None
    spec: dict[str, Any] | None = None
    channel_specs: list[Any] | msgspec.UnsetType = msgspec.UNSET
    drivers: list[Any] | msgspec.UnsetType = msgspec.UNSET


class _StoredSnapshot(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    name: str
    is_visible: bool = True
    design: _StoredDesign


class _StoredFile(_StoredDesign, kw_only=True):
    format: str
    version: int
    written_by: str = ""
    snapshots: list[_StoredSnapshot] = []


def save_design(design: Design, path: PathName) -> None:
    """Write a `Design` to a .dspw file, atomically: a failure leaves an existing file as it was.

    Raises:
        FileError: If the file cannot be written, or would be larger than the 64 MiB that can be opened.
    """
    validate_type(design, Design, "design", "Design.of makes one from a recipe or a Filter.")
    record = {"format": FORMAT, "version": VERSION, "written_by": f"DSP Workbench {__version__}"}
    record |= msgspec.to_builtins(_encode_design(design))
    if design.snapshots:
        record["snapshots"] = [
            msgspec.to_builtins(
                _StoredSnapshot(
                    name=entry.name, is_visible=entry.is_visible, design=_encode_design(entry.design)
                )
            )
            for entry in design.snapshots
        ]
    content = format_json(record).encode()
    if len(content) > LIMIT_BYTES:
        raise FileError(
            path, f"would be over {LIMIT_BYTES >> 20} MiB, too large to open. Save fewer long FIR filters."
        )
    write_file(path, content)


def load_design(path: PathName, *, encoding: str | None = None) -> Design:
    """Open a .dspw file of this release or an earlier one.

    Args:
        path: The file.
        encoding: For a file that an editor saved in a code page other than the default.

    Raises:
        FileError: With the cause, if the file is not a complete design that this release can read.
    """
    content = _read_content(path, encoding)
    try:
        migrate_content(content)
    except (AttributeError, KeyError, TypeError) as error:
        cause = f"is damaged: it lacks the structure of format version {content['version']} ({error})."
        raise FileError(path, cause) from error
    try:
        stored = msgspec.convert(content, _StoredFile)
        return _decode_design(stored).with_snapshots(
            Snapshot(entry.name, _decode_design(entry.design), entry.is_visible) for entry in stored.snapshots
        )
    except (msgspec.ValidationError, DspError, OverflowError, RecursionError) as error:
        raise FileError(path, f"holds a design that is not valid. {error}") from error


def is_design_file(path: PathName) -> bool:
    """By its suffix or, if it was given another, by its first lines."""
    if Path(path).suffix.lower() == SUFFIX:
        return True
    try:
        with Path(path).open("rb") as file:
            return f'"{FORMAT}"' in decode_text(file.read(512))
    except OSError:
        return False


def _read_content(path: PathName, encoding: str | None) -> dict[str, Any]:
    text = decode_text(read_bytes(path, limit_bytes=LIMIT_BYTES), encoding)
    if not text.strip():
        raise FileError(path, "is empty.")
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise FileError(
            path, f"is damaged, or not a design file: line {error.lineno}: {error.msg}."
        ) from error
    except (ValueError, RecursionError) as error:
        raise FileError(
            path, "is not a design file: it nests too deeply, or has a number with too many digits."
        ) from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise FileError(path, "is not a DSP Workbench design file.")
    version = content.get("version")
    if not isinstance(version, int) or version < 1:
        raise FileError(path, "is damaged: it has no valid format version.")
    if version > VERSION:
        cause = f"was saved by a newer DSP Workbench (format {version}; this one reads up to {VERSION})."
        raise FileError(path, f"{cause} Update to open it.")
    return content


def _decode_design(stored: _StoredDesign) -> Design:
    chain, results = [], []
    for index, member in enumerate(stored.chain):
        validate_name(member.kind, RECIPES, "recipe kind")
        recipe = decode_value(member.recipe, RECIPES[member.kind], f"chain[{index}].recipe")
        chain.append(Member(recipe, member.bypassed, member.exempt_from_spec, member.channels or ()))
        if member.result is not msgspec.UNSET:
            stages = decode_value(member.result, tuple[Stage, ...], f"chain[{index}].result")
            results.append(Result(recipe, Filter(member.sample_rate_hz or stored.sample_rate_hz, stages)))
    return Design(
        sample_rate_hz=stored.sample_rate_hz,
        chain=tuple(chain),
        target=decode_value(stored.target, Target, "target"),
        fitted=decode_value(stored.fitted, Fitted | None, "fitted"),
        spec=decode_value(stored.spec, Spec | None, "spec"),
        channel_specs=decode_value(stored.channel_specs or [], tuple[ChannelSpec, ...], "channel_specs"),
        drivers=decode_value(stored.drivers or [], tuple[Driver, ...], "drivers"),
        results=tuple(results),
    )


def _encode_design(design: Design) -> _StoredDesign:
    return _StoredDesign(
        sample_rate_hz=design.sample_rate_hz,
        chain=[
            _encode_member(member, filter, design.sample_rate_hz)
            for member, filter in zip(design.chain, design.member_filters, strict=True)
        ],
        target=encode_value(design.target, Target),
        fitted=encode_value(design.fitted, Fitted),
        spec=encode_value(design.spec, Spec),
        channel_specs=encode_value(design.channel_specs, tuple[ChannelSpec, ...]) or msgspec.UNSET,
        drivers=encode_value(design.drivers, tuple[Driver, ...]) or msgspec.UNSET,
    )


def _encode_member(member: Member, filter: Filter, input_rate_hz: float) -> _StoredMember:
    recipe = member.recipe
    coefficients: dict[str, Any] = {"sos": [section.row for section in filter.sections]}
    for key, stage_type in (("delay_lines", DelayLine), ("fir_filters", Fir)):
        coefficients[key] = [encode_value(stage, stage_type) for stage in filter.get_stages(stage_type)]
    return _StoredMember(
        kind=recipe.kind,
        bypassed=member.bypassed,
        exempt_from_spec=member.exempt_from_spec,
        channels=member.channels or msgspec.UNSET,
        sample_rate_hz=msgspec.UNSET if filter.sample_rate_hz == input_rate_hz else filter.sample_rate_hz,
        recipe=encode_value(recipe, type(recipe)),
        coefficients=coefficients,
        result=encode_value(filter.stages, tuple[Stage, ...]) if recipe.keeps_result else msgspec.UNSET,
    )
