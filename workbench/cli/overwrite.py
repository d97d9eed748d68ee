"""The check that every command makes before it replaces a file.

Without --overwrite, a command replaces only an empty file, or one that it could have written itself.
"""

import argparse
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from dspcore import FileError
from dspcore.filesystem import PathName, read_bytes

if TYPE_CHECKING:
    from dspcore import Design, Member

_MATCH_RECIPE_KINDS = frozenset({"gain", "peak", "low-shelf", "high-shelf", "curve-fir"})
_MAX_EXPORT_BYTES = 2**28
_PRODUCT_NAME = "DSP Workbench"
_HEADER_BYTES = 256
_IMPULSE_ENERGY_FRACTION = 0.01
"""An impulse response has more than this fraction of its energy in its peak, and less in its last tenth."""
_FIRST_TOKEN = re.compile(rb"(?:\xef\xbb\xbf)?\s*([A-Za-z]+\d?|.?)")


def add_overwrite_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--overwrite",
        action="store_true",
        help="replace an existing file that is not an earlier output of this command",
    )


def validate_not_input(path: PathName, *inputs: PathName) -> None:
    """Raise `FileError` if `path` is one of `inputs`, which not even --overwrite replaces."""
    if Path(path).exists() and any(map(Path(path).samefile, filter(os.path.exists, inputs))):
        raise FileError(path, "is also an input, which would be overwritten. Choose another name.")


def validate_output(path: PathName, describe_loss: Callable[[Path], str | None], *, overwrite: bool) -> None:
    """Raise `FileError` if writing `path` would lose data. The writer rejects a directory or a device.

    `describe_loss` returns what replacing the existing file would lose, or None if it is an earlier output.
    """
    if overwrite or not Path(path).is_file() or not Path(path).stat().st_size:
        return
    try:
        loss = describe_loss(Path(path))
    except FileError:
        loss = "exists, and is a file of another kind or is unreadable."
    if loss:
        raise FileError(path, f"{loss} Choose another name, or add --overwrite to replace it.")


def compare_with_design(design: Design, path: Path, *, can_append: bool = True) -> str | None:
    """An earlier output is a design in which each filter has a replacement of the same kind in `design`."""
    from dspcore import load_design

    existing = load_design(path)
    if lost_names := [snapshot.name for snapshot in existing.snapshots if snapshot not in design.snapshots]:
        return f"contains snapshots that would be lost: {'; '.join(lost_names)}."
    kept_channels = {driver.channel for driver in design.drivers}
    if lost_names := [driver.name for driver in existing.drivers if driver.channel not in kept_channels]:
        return f"contains drivers' responses that would be lost: {'; '.join(lost_names)}."
    lost_kinds = _count_filter_kinds(existing.chain) - _count_filter_kinds(design.chain)
    # A curve may be matched again with any number of bands.
    specs, old_specs = ([type(part.spec) for part in item.channel_designs] for item in (design, existing))
    is_rematch = specs == old_specs and any(part.spec for part in design.channel_designs)
    if is_rematch and {kind.partition(" on ")[0] for kind in lost_kinds} <= _MATCH_RECIPE_KINDS:
        lost_kinds.clear()
    # Members exempt from the curve spec are not part of the match, so a new match does not replace them.
    exempt = [member for member in existing.chain if member.exempt_from_spec]
    lost_kinds |= _count_filter_kinds(member for member in exempt if member not in design.chain)
    if not lost_kinds:
        return None
    advice = " --append adds to its chain." if can_append else ""
    return f"contains a design whose filters would be lost: {', '.join(lost_kinds)}.{advice}"


def _count_filter_kinds(chain: Iterable[Member]) -> Counter[str]:
    """A filter that has a band, such as lowpass, counts by that band, whatever its family."""
    kinds = Counter[str]()
    for member in chain:
        band = getattr(getattr(member.recipe, "mask", member.recipe), "band", None)
        kinds[
            " on ".join([str(band) if isinstance(band, str) else member.recipe.kind, *member.channels])
        ] += 1
    return kinds


def compare_with_export(content: str | bytes, path: Path) -> str | None:
    """An earlier output starts with the same token as `content`, and names the product if that does."""
    encoded = content.encode(errors="replace") if isinstance(content, str) else content
    if _compute_signature(read_bytes(path, limit_bytes=_MAX_EXPORT_BYTES)) == _compute_signature(encoded):
        return None
    if encoded.startswith(b"RIFF") and _is_impulse_response(path):
        return None
    return "exists, and is not an earlier export in this format."


def _is_impulse_response(path: Path) -> bool:
    """Whether `path` is a mono floating-point WAV file that peaks sharply and decays, unlike a recording."""
    from dspcore.filters.fir import MAX_TAP_COUNT
    from dspcore.io.audio.reader import AudioReader

    with AudioReader(path) as audio:
        is_float_wav = audio.format.container == "WAV" and audio.format.encoding in ("FLOAT", "DOUBLE")
        if not (is_float_wav and audio.channels == 1 and 0 < audio.frames <= MAX_TAP_COUNT):
            return False
        energy = audio.read(audio.frames).ravel() ** 2
    tail, total = energy[-(len(energy) // 10 + 1) :].sum(), energy.sum()
    return bool(tail < _IMPULSE_ENERGY_FRACTION * total < energy.max())


def _compute_signature(content: bytes) -> tuple[object, ...]:
    header = content[:_HEADER_BYTES]
    # NumPy stores text as UTF-32.
    has_product_name = any(_PRODUCT_NAME.encode(encoding) in content for encoding in ("ascii", "utf-32-le"))
    return _FIRST_TOKEN.findall(header)[0], b'"dsp-workbench-design"' in header, has_product_name


def compare_with_synthesized_audio(path: Path) -> str | None:
    """An earlier output has the synthesizer's software tag. Without one it could be a recording."""
    from dspcore.io.audio.reader import AudioReader
    from dspcore.io.audio.writer import SYNTHESIZER_TAG

    with AudioReader(path) as audio:
        if audio.tags.get("software", "").startswith(SYNTHESIZER_TAG):
            return None
    return "contains audio that is not tagged as this command's output."
