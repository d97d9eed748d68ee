"""Shared by the readers of equalizer configurations: channel selection, referenced files and the summary."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from dspcore.design.channels import parse_channel
from dspcore.design.recipe import Recipe
from dspcore.errors import DspError, SpecError
from dspcore.filesystem import read_bytes
from dspcore.formats.importers.bands import Part
from dspcore.formats.importers.context import (
    MAX_FILE_BYTES,
    ImportContext,
    clean_text,
    quote_excerpt,
    validate_count,
    validate_part_count,
)
from dspcore.formats.importers.result import Topic
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.special.delay import Delay
from dspcore.special.equalizers import Gain
from dspcore.units import format_count

MAX_CHANNEL_COUNT = 256

_ALL = "all"
_MAX_FILE_COUNT = 64


def select_channel_steps[Step](
    chains: Mapping[str, list[Step]], context: ImportContext, names: Iterable[str] = ()
) -> list[Step]:
    """`chains` holds each channel's steps. Ask for one, unless the filtered channels are identical.

    If `names` are the same channels as a design knows them, the answer may be "all". That sets
    `context.channel_picks`, and the caller reads the file once for each.
    """
    validate_channel_count(len(chains))
    filtered = [channel for channel, chain in chains.items() if chain]
    if not filtered:
        return []
    is_identical = all(chains[channel] == chains[filtered[0]] for channel in filtered)
    if is_identical and len(filtered) == len(chains) and context.options.answers.get("pick") not in chains:
        return chains[filtered[0]]
    picks: dict[str, str] = {}
    with suppress(ValueError, SpecError):
        picks = dict(zip(map(parse_channel, names), chains, strict=True))
    options = {_ALL: "All channels"} if picks else {}
    options |= {channel: f"Channel {channel}" for channel in chains}
    default = _ALL if picks and context.options.keeps_channels else filtered[0] if is_identical else None
    selected = context.choose("pick", "Channel", options, default, "The channels have different filters.")
    if selected == _ALL:
        context.channel_picks = picks
        return chains[filtered[0]]
    context.summary[Topic.CHANNEL] = ", ".join(
        name for name, chain in chains.items() if chain == chains[selected]
    )
    if is_identical and len(filtered) < len(chains) and selected in filtered:
        context.summary[Topic.CHANNEL] += "; the others are not filtered"
    return chains[selected]


def validate_channel_count(count: float) -> None:
    validate_count(count, MAX_CHANNEL_COUNT, "channels")


def resolve_referenced_path(name: str, context: ImportContext, *, relative_to: Path | None = None) -> Path:
    """`name` is relative to the file `beside`, or else to the imported one."""
    if context.options.directory is None:
        raise DspError(
            f"{quote_excerpt(name)} cannot be resolved from pasted or edited text. Open the file itself."
        )
    try:
        directory = context.options.directory.resolve()
        base_directory = relative_to.parent if relative_to else directory
        # Checked before any file system access, since resolving a network path contacts its server.
        is_relative = not name.startswith(("/", "\\")) and name[1:2] != ":"
        path = (base_directory / name.replace("\\", "/")).resolve() if is_relative else None
        size = path.stat().st_size if path and path.is_relative_to(directory) and path.is_file() else None
    except (OSError, ValueError, RuntimeError) as error:
        raise DspError(f"{quote_excerpt(name)} is not a valid, readable path.") from error
    if path is None or not path.is_relative_to(directory):
        cause = "is outside this file's directory. Copy it there, and use a relative path."
        raise ContentError(ErrorCode.OUTSIDE_DIRECTORY, f"{quote_excerpt(name)} {cause}", value=name)
    if size is None:
        cause = "is not in this file's directory."
        raise ContentError(ErrorCode.MISSING, f"{quote_excerpt(name)} {cause}", value=name)
    context.referenced_bytes.append(size)
    validate_count(len(context.referenced_bytes), _MAX_FILE_COUNT, "referenced or recursively included files")
    validate_count(sum(context.referenced_bytes), 4 * MAX_FILE_BYTES, "bytes in referenced files")
    return path


def read_referenced_text(path: Path, context: ImportContext, *, may_be_empty: bool = False) -> str:
    content = read_bytes(path, limit_bytes=MAX_FILE_BYTES)
    return clean_text(content, context.options.encoding, may_be_empty=may_be_empty)


def collect_parts(stream: Iterable[Part], context: ImportContext) -> list[Part]:
    """Consume a reader's `stream` up to the part limit, and record the layout and the gain in the summary."""
    parts = []
    for part in stream:
        parts.append(part)
        validate_part_count(len(parts))
    gains = [part.gain_db for part in parts if isinstance(part, Gain)]
    delays = sum(isinstance(part, Delay) for part in parts)
    bands = sum(isinstance(part, Recipe) for part in parts) - len(gains) - delays
    counts = [
        (bands, "band", "given by settings"),
        (delays, "delay", ""),
        (len(parts) - bands - delays - len(gains), "stage", "of coefficients"),
    ]
    layout = [
        f"{format_count(count, noun)} {qualifier}".rstrip() for count, noun, qualifier in counts if count
    ]
    context.summary[Topic.LAYOUT] = " and ".join(layout) or "no filter is enabled"
    context.resolve_gain(f"a preamp of {sum(gains):+g} dB" if sum(gains) else "no preamp")
    return parts
