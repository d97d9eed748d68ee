"""The entry points: format detection by content, and conversion to a design."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dspcore.analysis.extremes import find_peak_gain
from dspcore.curves.curve_file import is_curve_file
from dspcore.design.design import MAX_CHAIN_LENGTH, Design, Member
from dspcore.design.imported import MAX_STAGE_COUNT, Imported
from dspcore.design.recipe import Recipe
from dspcore.errors import DspError
from dspcore.filesystem import PathName, read_bytes
from dspcore.filters import Fir, Stability
from dspcore.filters.filter import Filter
from dspcore.formats.importers import (
    array_file,
    camilladsp,
    coe,
    easyeffects,
    equalizer_apo,
    fcf,
    impulse_response,
    json_file,
    minidsp,
    peace,
    pipewire,
    plain_text,
    sox_ffmpeg,
)
from dspcore.formats.importers.bands import Part
from dspcore.formats.importers.chain import build_recipes, merge_channels
from dspcore.formats.importers.comments import find_stated_rate_hz, get_text_ends, parse_stated_facts
from dspcore.formats.importers.configuration import collect_parts
from dspcore.formats.importers.context import MAX_FILE_BYTES, ImportContext, clean_text
from dspcore.formats.importers.plausibility import MAX_PEAK_DB, MIN_PEAK_DB
from dspcore.formats.importers.result import ANSWER_FIELDS, ImportOptions, ImportResult, Topic, WarningCode
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.io.text import decode_text
from dspcore.io.unsupported import identify_unsupported_audio
from dspcore.progress import Progress
from dspcore.units import format_frequency
from dspcore.validation import validate_integer, validate_sample_rate

# Each has a TITLE, `can_read(content)` and `read(content, context)`. The first match is used.
_TEXT_READERS = (
    *(pipewire, easyeffects, camilladsp, json_file, peace, equalizer_apo),
    *(minidsp, sox_ffmpeg, coe, fcf, plain_text),
)
_CONFIGURATION_READERS = (pipewire, easyeffects, camilladsp, peace, equalizer_apo)

_OUTPUT_RATE = re.compile(r"Output rate: [\d.e+-]+ Hz")
_SPLIT_HEADER_PROTOTYPE = re.compile(r"^void \w+_reset\(\w+_state \*state\);", re.MULTILINE)
_MIN_UNSCALED_PEAK_DB = 3.0
_MAX_LIKELY_BYTES = 2**18
_MAX_LIKELY_LINE_COUNT = MAX_STAGE_COUNT + 40
_MAX_AMBIGUOUS_LINE_COUNT = 24


def import_design(
    path: PathName,
    *,
    sample_rate_hz: float | None = None,
    layout: str | None = None,
    sign: str | None = None,
    post_shift: int | None = None,
    pick: str | None = None,
    fraction_bits: int | None = None,
    editable_bands: bool = False,
    encoding: str | None = None,
) -> Design:
    """Read a file of coefficients or equalizer settings, or an impulse response in an audio file.

    The design has one recipe, whose `reading` says how the file was read, with any warnings. With
    `editable_bands`, an equalizer's bands are instead a recipe each. The other keywords specify what the file
    does not:

    - `sample_rate_hz`: the rate in Hz that the filter was made for.
    - `layout`: "sos", "sos-columns", "five", "q15", "ba-rows", "ba-columns", "swapped", "zpk", "fir",
      or "stated" for the order that a comment lists.
    - `sign`: "standard" for a denominator of 1 + a1 z^-1 + a2 z^-2, or "negated".
    - `post_shift` or `fraction_bits`: the scale of integer words, for which 1.0 is 2^(bits - 1 - post_shift)
      or 2^fraction_bits.
    - `pick`: the name of one of several filters or channels, or "all" for filters in series, or for a design
      with every channel of an equalizer's configuration.
    - `encoding`: the text encoding, such as "cp1251", if it is neither Unicode nor the default code page.

    Raises `FileError` if the file cannot be read. If a keyword would resolve the error, its `field` names it.
    """
    provided = {
        "layout": layout,
        "sign": sign,
        "post_shift": post_shift,
        "fraction_bits": fraction_bits,
        "pick": pick,
    }
    options = ImportOptions(
        sample_rate_hz=sample_rate_hz,
        answers={field: str(value) for field, value in provided.items() if value is not None},
        editable_bands=editable_bands,
        encoding=encoding,
    )
    if fraction_bits is not None:
        validate_integer(fraction_bits, 0, 63, "fraction_bits", "number of fraction bits")
    return read_coefficients(Path(path), options).get_design(path)


def read_coefficients(content: Path | bytes | str, options: ImportOptions) -> ImportResult:
    """Import a file, or its content. A `DspError` is returned in the result, with any open question."""
    if isinstance(content, Path):
        options = replace(options, source=content.name, directory=content.parent)
    context = ImportContext(options)
    try:
        if options.sample_rate_hz is not None:
            validate_sample_rate(options.sample_rate_hz)
        chain = list(map(Member, build_recipes(_read_parts(content, context), context)))
        if context.channel_picks:
            chain = _read_channels(content, context)
        design = Design(sample_rate_hz=context.get_rate_hz(), chain=chain)
        for part in design.channel_designs:
            _add_diagnostics(part.filter, context)
        report = context.build_result().format_report()
        chain = [
            replace(m, recipe=replace(m.recipe, reading=report)) if isinstance(m.recipe, Imported) else m
            for m in chain
        ]
        return context.build_result(design.with_chain(tuple(chain)))
    except DspError as error:
        return context.build_result(error=error)


def _read_channels(content: Path | bytes | str, context: ImportContext) -> list[Member]:
    """Read each of `context.channel_picks`, and merge them into one chain."""
    recipes, layouts = {}, []
    for channel, pick in context.channel_picks.items():
        part = ImportContext(context.options.with_answer("pick", pick))
        recipes[channel] = build_recipes(_read_parts(content, part), part)
        layouts.append(f"{channel}: {part.summary[Topic.LAYOUT]}, {part.summary[Topic.GAIN]}")
        for warning in part.warnings:
            context.warn(*warning)
    context.summary |= {Topic.CHANNEL: "all", Topic.LAYOUT: "; ".join(layouts), Topic.GAIN: "per channel"}
    if len(chain := merge_channels(recipes)) <= MAX_CHAIN_LENGTH:
        return chain
    context.warn(
        WarningCode.BANDS_MERGED,
        f"A chain holds at most {MAX_CHAIN_LENGTH} filters, so the bands were imported as coefficients.",
    )
    context.options = replace(context.options, editable_bands=False)
    return _read_channels(content, context)


class Alternative(NamedTuple):
    title: str
    answers: Mapping[str, str]
    design: Design


def find_alternatives(
    content: Path | bytes | str, result: ImportResult, max_count: int, progress: Progress
) -> Iterator[Alternative]:
    """Yield the design for each of the first `max_count` answers to the open question, likeliest first."""
    if (question := result.open_question) is None:
        return
    for answer, title in islice(question.options.items(), max_count):
        progress(0.0)
        attempt = read_coefficients(content, result.options.with_answer(question.field, answer))
        if attempt.design is not None:
            yield Alternative(title, attempt.options.answers, attempt.design)
        elif next_question := attempt.open_question:
            count = max(max_count // len(question.options), 1)
            for alternative in islice(find_alternatives(content, attempt, count, progress), count):
                next_answer = alternative.answers[next_question.field]
                detail = next_answer if next_question.field == "sign" else alternative.title
                yield alternative._replace(title=f"{title}; {detail}")


def is_coefficient_file(path: PathName) -> bool:
    """Whether a file is more likely coefficients than a table of measurements."""
    try:
        content = read_bytes(path, limit_bytes=_MAX_LIKELY_BYTES)
    except DspError:
        return False
    is_binary = array_file.can_read(content)
    text = "" if is_binary else decode_text(content)
    if any(reader.can_read(text) for reader in _TEXT_READERS if reader is not plain_text):
        return True
    lines = re.findall(r"\d[^\n]*", text)
    is_short = 0 < len(lines) <= _MAX_AMBIGUOUS_LINE_COUNT or (is_binary and len(content) < 512)
    is_long = len(lines) > _MAX_LIKELY_LINE_COUNT
    if is_long and re.search(r"[\s;]-?\d|,.*,.", lines[len(lines) // 2]):
        # Only a column of taps is this long.
        return False
    context = ImportContext(ImportOptions(source=Path(path).name, sample_rate_hz=1e6))
    try:
        stages = tuple(part for part in _read_parts(content, context) if not isinstance(part, Recipe))
    except DspError as error:
        is_code = context.is_source_code and not is_long
        has_question = error.field in ANSWER_FIELDS and (is_short or context.is_layout_evident)
        has_question &= not context.fails_every_layout
        return is_code or has_question or (error.field == "pick" and is_binary and len(content) < 2**14)
    if len(stages) == 1 and isinstance(stages[0], Fir):
        # A decaying recording, such as a ring-down, passes the tests for taps too.
        return is_short or context.is_layout_evident
    # Measurements that fit a layout by chance rarely give a stable filter.
    return is_short or (not is_long and Filter(1, stages).stability is not Stability.UNSTABLE)


def _read_parts(content: Path | bytes | str, context: ImportContext) -> Sequence[Part]:
    if isinstance(content, Path):
        if content.is_file() and is_curve_file(content):
            raise DspError(
                "The file is a frequency response, not a filter. Fit an equalizer to it with the command "
                "match, or with Match a curve in the window."
            )
        if impulse_response.can_read(content):
            return impulse_response.read(content, context)
        content = read_bytes(content, limit_bytes=MAX_FILE_BYTES)
    if isinstance(content, bytes):
        if array_file.can_read(content):
            return array_file.read(content, context)
        if kind := identify_unsupported_audio(content[:64]):
            raise DspError(f"The file is {kind}, which cannot be read. Convert it to WAV or FLAC.")
    text = clean_text(content, context.options.encoding)
    ends = get_text_ends(text)
    if "DSP Workbench" in ends and _OUTPUT_RATE.search(ends):
        raise DspError(
            "The file is an export of a design that changes the sample rate, which an import cannot restore. "
            "Open the design file instead."
        )
    if "DSP Workbench" in ends and _SPLIT_HEADER_PROTOTYPE.search(ends) and "_coeffs" not in text:
        name = f"{Path(context.options.source or 'NAME').stem}.c"
        raise ContentError(
            ErrorCode.MISSING,
            f"The file is the header of a split C export, and has no coefficients. Import {name} instead.",
            value=name,
        )
    reader = next(reader for reader in _TEXT_READERS if reader.can_read(ends))
    context.summary[Topic.FORMAT] = reader.TITLE
    context.stated = parse_stated_facts(text, context.options.source)
    context.stated_rate_hz = None if reader is json_file else find_stated_rate_hz(text)
    parts = reader.read(text, context)
    return collect_parts(parts, context) if reader in _CONFIGURATION_READERS else list(parts)


def _add_diagnostics(filter: Filter, context: ImportContext) -> None:
    rate_hz = filter.sample_rate_hz
    stated_hz, rate = context.stated_rate_hz, format_frequency(rate_hz, 12)
    origin = "as given" if context.options.sample_rate_hz else "assumed, since the file states none"
    context.summary[Topic.RATE] = f"{rate}, {'as the file states' if stated_hz == rate_hz else origin}"
    if stated_hz not in (None, rate_hz):
        context.warn(
            WarningCode.RATE_MISMATCH,
            f"The file states a rate of {format_frequency(stated_hz or 0, 12)}, but {rate} is used, "
            "which scales the filter's frequencies. A rate conversion would preserve them.",
        )
    question_fields = {*context.questions, *(["fraction_bits"] if "post_shift" in context.questions else [])}
    for field in context.options.answers.keys() - question_fields:
        context.warn(
            WarningCode.UNUSED_ANSWER,
            f"The {field.replace('_', '-')} option does not apply to this file.",
        )
    if filter.stability is Stability.UNSTABLE:
        context.warn(WarningCode.UNSTABLE, "As read, the filter is unstable.")
    elif filter.stability is Stability.STABLE:
        peak_db = find_peak_gain(filter).value
        is_monic = filter.has_only_sections and all(abs(section.b0) == 1 for section in filter.sections)
        remedy = f"An extra gain of {-peak_db:.4f} dB makes the peak 0 dB."
        if is_monic and not context.is_gain_resolved and peak_db > _MIN_UNSCALED_PEAK_DB:
            context.warn(
                WarningCode.UNSCALED_GAIN,
                f"The gain looks unscaled: every b0 is 1, and the response peaks at {peak_db:+.2f} dB. "
                f"Scale values (G) may have been saved separately. {remedy}",
            )
        elif not MIN_PEAK_DB <= peak_db <= MAX_PEAK_DB:
            context.warn(
                WarningCode.IMPLAUSIBLE_GAIN,
                f"The response peaks at {peak_db:+.2f} dB, so a scale may be missing. {remedy}",
            )
    context.summary.setdefault(Topic.GAIN, "all of it is in the coefficients")
