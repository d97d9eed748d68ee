"""Runs an open signal through a design, and saves the result."""

import contextlib
import math
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from pathlib import Path

from dspcore.arrays import Floats
from dspcore.design.design import Design
from dspcore.errors import FileError, SpecError, TargetError
from dspcore.file_filter.channels import ChannelProcessor, assign_channel_designs, filter_channels_in_turn
from dspcore.filesystem import PathName
from dspcore.filters import Stability
from dspcore.io.audio.reader import AudioReader
from dspcore.io.audio.writer import AudioWriter
from dspcore.io.metadata import MetadataItem
from dspcore.io.signal_file import (
    Signal,
    SignalWriter,
    are_rates_equal,
    describe_metadata,
    find_omitted_metadata,
    is_same_file,
    open_signal_writer,
)
from dspcore.io.tables.table import ColumnRole, Table
from dspcore.processing.ends import Ends
from dspcore.processing.processor import CountingProcessor, Start
from dspcore.processing.sample_store import SampleStore, get_block_frames, track_progress
from dspcore.processing.segments import SegmentProcessor, Span, process_segments
from dspcore.processing.zero_phase import generate_zero_phase_blocks
from dspcore.progress import Progress, ignore_progress, scale_progress
from dspcore.realization import realize
from dspcore.units import format_count
from dspcore.validation import validate_range

_PREFETCH_BLOCK_COUNT = 4


class ClippingError(TargetError):
    """The signal exceeds full scale. `gain_db` is the `FilterSettings.gain_db` that fits, if any does."""

    def __init__(self, cause: str, gain_db: float | None) -> None:
        remedy = "It grows without bound." if gain_db is None else f"A gain of {gain_db:g} dB would fit."
        super().__init__(f"{cause}. {remedy}")
        self.gain_db = gain_db


@dataclass(frozen=True, kw_only=True)
class FilterSettings:
    zero_phase: bool = False
    ends: Ends = Ends.AUTO
    start: Start | None = None
    """None selects the steady state for a table, and rest for audio."""
    gain_db: float = 0.0
    """Applied before the filter, so that it also gives a fixed-point filter headroom."""
    allow_clipping: bool = False

    def get_start(self, signal: Signal) -> Start:
        return self.start or (Start.REST if signal.table is None else Start.STEADY)


class SignalFilter:
    """One run over `signal`. With no `design` the samples are copied."""

    def __init__(
        self, signal: Signal, design: Design | None, settings: FilterSettings, scratch_directory: Path | None
    ) -> None:
        self._signal, self._design, self._settings = signal, design, settings
        self._scratch_directory = scratch_directory
        self._channel_designs = assign_channel_designs(design, signal.samples.channels) if design else []
        processors = [] if settings.zero_phase else list(map(self._make_processor, self._channel_designs))
        self._processor = ChannelProcessor(processors) if processors[1:] else next(iter(processors), None)
        self._is_fixed_point = bool(design and self._processor and design.target.arithmetic.is_fixed)
        self._design_ratio = design.common.filter.ratio if design else Fraction(1)
        self._overflow_count, self._input_peak = 0, 0.0

    def generate_blocks(
        self, span: Span, context: Span, progress: Progress, ratio: Fraction | int = 1
    ) -> Generator[Floats]:
        """Yield the frames of `span`, from filtering the frames of `context`, which contains it.

        They are at `ratio` times the signal's rate, whatever the design's output rate is. A signal with gaps
        allows only 1.
        """
        samples, segmentation = self._signal.samples, self._signal.segmentation
        filter_segment = partial(self._filter_and_convert, ratio)
        if isinstance(samples, AudioReader):
            # Longer blocks need fewer thread switches.
            source = samples.read_blocks(2 * get_block_frames(samples.channels))
            yield from filter_segment(source, samples.frames, samples.channels, progress)
            return
        if segmentation.is_contiguous:
            frame_count = context[1] - context[0]
            blocks = filter_segment(samples.read_blocks(*context), frame_count, samples.channels, progress)
        else:
            blocks = process_segments(
                samples, segmentation, context, filter_segment, self._scratch_directory, progress
            )
        yield from _slice_blocks(blocks, *(math.ceil((frame - context[0]) * ratio) for frame in span))

    def save(
        self,
        path: PathName,
        sample_rate_hz: float,
        span: Span | None = None,
        progress: Progress = ignore_progress,
    ) -> list[str]:
        """Write the frames of `span` atomically, and return warnings.

        Raises `ClippingError` unless clipping is allowed, and `FileError` if replacing the source would lose
        part of it. In both cases nothing is written.
        """
        signal, full_span = self._signal, (0, self._signal.samples.frames)
        span = span or full_span
        filtered_hz = float(Fraction(sample_rate_hz) * self._design_ratio)
        rate_hz = signal.output_rate_hz or filtered_hz
        validate_replacement(signal, path, rate_hz, span)
        ratio, table = rate_hz / sample_rate_hz, signal.table
        with contextlib.ExitStack() as stack:
            if table and (
                self._design_ratio != 1 or signal.output_rate_hz not in (None, table.sample_rate_hz)
            ):
                table = _with_rate(table, sample_rate_hz)
                converted = self._convert_table(table, ratio, rate_hz, scale_progress(progress, 0, 0.7))
                start, stop = (_find_row(table, frame, converted) for frame in span)
                signal, span = replace(signal, like=stack.enter_context(converted)), (start, stop)
                blocks = track_progress(
                    converted.samples.read_blocks(*span), stop - start, scale_progress(progress, 0.7, 1)
                )
            else:
                context = full_span if self._settings.zero_phase else (0, span[1])
                generator = self.generate_blocks(span, context, progress, self._design_ratio)
                blocks = stack.enter_context(contextlib.closing(generator))
                if table is None and not are_rates_equal(rate_hz, filtered_hz):
                    blocks = _convert_audio(blocks, filtered_hz, rate_hz)
            ratio = 1 if table else ratio
            with open_signal_writer(
                path,
                like=signal.like,
                sample_rate_hz=rate_hz,
                frames=math.ceil((span[1] - span[0]) * ratio),
                start=span[0],
                rate_ratio=ratio,
                metadata=signal.metadata,
                source=signal.path,
            ) as writer:
                segmentation, fill_value = (
                    signal.segmentation,
                    0 if isinstance(writer, AudioWriter) else math.nan,
                )
                for block in blocks:
                    writer.write(segmentation.fill_gaps(block, span[0] + writer.frames, fill_value))
                if not writer.frames:
                    raise FileError(signal.path or path, "holds no samples. Name a file that has some.")
                clipping = self._find_clipping(writer)
                if clipping and not self._settings.allow_clipping:
                    raise clipping
                if isinstance(signal.samples, AudioReader):
                    # Windows cannot replace a file that is open, and the output may be the input.
                    signal.samples.close()
        warnings = [str(clipping)] * bool(clipping)
        if self._design and len(self._channel_designs) > (named_count := len(self._design.channel_names)) > 0:
            warnings.append(
                f"Of its {len(self._channel_designs)} channels, those after the first {named_count} get only "
                "the filters that apply to all channels."
            )
        if self._design and self._overflow_count:
            warnings.append(
                f"{format_count(self._overflow_count, 'value')} exceeded the full scale of "
                f"{self._design.target.arithmetic.label}, which is ±1, and clipped inside the filter. "
                "Lower the input's level."
            )
        return warnings

    def _filter_and_convert(
        self,
        ratio: Fraction | float,
        blocks: Iterable[Floats],
        frame_count: int,
        channel_count: int,
        progress: Progress,
    ) -> Iterator[Floats]:
        """As `_filter_segment`, with the output at `ratio` times the signal's rate."""
        blocks = self._filter_segment(blocks, frame_count, channel_count, progress)
        if not (self._design and self._design.common.filter.is_multirate):
            return blocks
        if are_rates_equal(float(ratio), float(self._design_ratio)):
            return _slice_blocks(blocks, 0, math.ceil(frame_count * ratio))
        from dspcore.file_filter.rate_conversion import convert_rate

        return convert_rate(blocks, float(ratio / self._design_ratio), math.ceil(frame_count * ratio))

    def _make_processor(self, design: Design) -> CountingProcessor:
        realization = realize(design)
        try:
            return realization.processor(start=self._settings.get_start(self._signal))
        except SpecError:
            # An integrator has no steady state, so by default it starts from rest.
            if self._settings.start or realization.filter.stability is Stability.STABLE:
                raise
            return realization.processor(start=Start.REST)

    def _filter_segment(
        self, blocks: Iterable[Floats], frame_count: int, channel_count: int, progress: Progress
    ) -> Iterator[Floats]:
        if self._settings.gain_db or self._is_fixed_point:
            blocks = map(self._scale_input, blocks)
        if self._design_ratio > 1:
            step = math.ceil(get_block_frames(channel_count) / self._design_ratio)
            blocks = (block[start : start + step] for block in blocks for start in range(0, len(block), step))
        if processor := self._processor:
            processor.reset()
            with ThreadPoolExecutor(1) as pool:
                # For a long segment, reading and writing overlap with filtering.
                is_long = frame_count > get_block_frames(channel_count)
                apply = partial(pool.map, buffersize=_PREFETCH_BLOCK_COUNT) if is_long else map
                output_count = math.ceil(frame_count * self._design_ratio)
                yield from track_progress(apply(processor.process, blocks), output_count, progress)
            self._overflow_count += processor.overflows
        elif self._design is None:
            yield from track_progress(blocks, frame_count, progress)
        else:
            count = len(self._channel_designs)

            def filter_channel(index: int, source: Iterable[Floats]) -> Iterator[Floats]:
                return generate_zero_phase_blocks(
                    self._channel_designs[index].filter,
                    source,
                    frames=frame_count,
                    channels=channel_count // count,
                    ends=self._settings.ends,
                    scratch_directory=self._scratch_directory,
                    progress=scale_progress(progress, index / count, (index + 1) / count),
                )

            if count == 1:
                yield from filter_channel(0, blocks)
            else:
                yield from filter_channels_in_turn(filter_channel, blocks, count, self._scratch_directory)

    def _scale_input(self, block: Floats) -> Floats:
        block = block * 10 ** (self._settings.gain_db / 20) if self._settings.gain_db else block
        self._input_peak = max(self._input_peak, float(block.max()), -float(block.min()))
        return block

    def _convert_table(self, table: Table, ratio: float, rate_hz: float, progress: Progress) -> Table:
        """Filter at the table's own rate, and resample the result to `rate_hz`, `ratio` times that."""
        full_span, directory, path = (0, table.frames), self._scratch_directory, self._signal.path or ""
        if self._design_ratio != 1:
            convert = partial(self._filter_and_convert, ratio)
            return resample_table(path, table, rate_hz, directory, progress, (convert, ratio))
        with SampleStore(table.channels, directory=directory) as filtered:
            for block in self.generate_blocks(full_span, full_span, scale_progress(progress, 0, 0.5)):
                filtered.append(block)
            table = replace(table, samples=filtered)
            return resample_table(path, table, rate_hz, directory, scale_progress(progress, 0.5, 1))

    def _find_clipping(self, writer: SignalWriter) -> ClippingError | None:
        # Saturation inside a fixed-point filter is part of the bit-true result, but a clipped input is not.
        if self._design and self._is_fixed_point and self._input_peak > 1:
            arithmetic = self._design.target.arithmetic
            cause = f"The input reaches {self._input_peak:.4g}, and {arithmetic.label} clips at ±1"
            peak, bits = self._input_peak, self._design.target.sample_bits
        elif (
            isinstance(writer, AudioWriter)
            and writer.clipped
            and (writer.peak > 1 or not self._is_fixed_point)
        ):
            cause = f"The output clips at {format_count(writer.clipped, 'sample')}"
            peak, bits = writer.peak, writer.format.integer_bits or 32
        else:
            return None
        if not 0 < peak < 1e30:
            return ClippingError(cause, None)
        excess_db = 20 * math.log10(peak / (1 - 2.0 ** (1 - bits)))
        return ClippingError(cause, math.floor(10 * (self._settings.gain_db - excess_db)) / 10)


def resample_table(
    path: PathName,
    table: Table,
    sample_rate_hz: float,
    scratch_directory: PathName | None = None,
    progress: Progress = ignore_progress,
    convert: tuple[SegmentProcessor, float] | None = None,
) -> Table:
    """Return a copy of `table`, which was read from `path`, on an even grid of times."""
    from dspcore.file_filter.resampling import resample

    try:
        return resample(table, sample_rate_hz, scratch_directory, progress, convert)
    except SpecError as error:
        raise FileError(path, str(error), error.field) from error


def prepare_for_output_rate(
    path: PathName,
    table: Table,
    output_rate_hz: float,
    scratch_directory: PathName | None,
    progress: Progress,
) -> Table:
    """Return `table` evenly sampled at the rate to filter it at: the higher of its own and the output's."""
    rate_hz = table.sample_rate_hz
    if (
        rate_hz is None
        or rate_hz < output_rate_hz
        or are_rates_equal(rate_hz, output_rate_hz, table.rate_tolerance)
    ):
        rate_hz = output_rate_hz
    elif table.timing.has_sample_clock or not (table.timing.may_resample or table.needs_resampling):
        return table
    with table:
        return resample_table(path, table, rate_hz, scratch_directory, progress)


def _slice_blocks(blocks: Iterable[Floats], start: int, stop: int) -> Generator[Floats]:
    position = 0
    for block in blocks:
        if len(part := block[max(start - position, 0) : max(stop - position, 0)]):
            yield part
        position += len(block)


def _convert_audio(blocks: Iterable[Floats], input_rate_hz: float, output_rate_hz: float) -> Iterator[Floats]:
    from dspcore.file_filter.rate_conversion import MAX_RATE_RATIO, convert_rate

    limits = input_rate_hz / MAX_RATE_RATIO, input_rate_hz * MAX_RATE_RATIO
    validate_range(output_rate_hz, *limits, "output_rate", "output rate", "Hz")
    return filter(len, convert_rate(blocks, output_rate_hz / input_rate_hz, is_audio=True))


def _with_rate(table: Table, rate_hz: float) -> Table:
    """Return `table`, with its times replaced by `rate_hz` if it has another rate or none."""
    if table.sample_rate_hz and are_rates_equal(table.sample_rate_hz, rate_hz, table.rate_tolerance):
        return table
    columns = [column for column in table.columns if column.role is not ColumnRole.TIME]
    return replace(table, sample_rate_hz=rate_hz, columns=columns)


def _find_row(source: Table, row: int, resampled: Table) -> int:
    """Return the first row of `resampled` that is not earlier than `row` of `source`."""
    if row == source.frames:
        return resampled.frames
    position = source.read_elapsed_s(row, row + 1)[0] * (resampled.sample_rate_hz or 0)
    return min(math.ceil(round(position, 6)), resampled.frames)


def validate_replacement(
    signal: Signal, path: PathName, sample_rate_hz: float, span: Span
) -> list[MetadataItem]:
    """Return what saving `span` at `path` omits. Raise `FileError` if that would be lost with the source."""
    omitted = find_omitted_metadata(path, signal, sample_rate_hz, span)
    if signal.path and is_same_file(signal.path, path):
        if span != (0, signal.samples.frames):
            omitted.insert(0, MetadataItem("samples", "the samples outside the selection"))
        if omitted:
            cause = f"is the source, and replacing it would lose {describe_metadata(omitted)}"
            raise FileError(path, f"{cause}. Name another file.")
    return omitted
