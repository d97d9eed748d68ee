"""Zero-phase filtering: once forwards and once backwards, for a response of |H|² with no delay.

Each pass starts in the steady state, on a signal that is extended for as long as the filter takes to settle.
If that is much longer than the signal, the extension's effect is computed without generating its samples.
"""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from dspcore.arrays import Floats, Integers
from dspcore.errors import SpecError
from dspcore.filesystem import PathName
from dspcore.filters import Stability
from dspcore.filters.filter import Filter
from dspcore.processing.ends import Ends, Extension, make_extension
from dspcore.processing.filters import get_reusable_processor
from dspcore.processing.processor import add_to_channels
from dspcore.processing.sample_store import ArrayStore, SampleStore, track_progress
from dspcore.processing.segments import Span
from dspcore.progress import Progress, ignore_progress, scale_progress
from dspcore.validation import as_choice, as_real_array, validate_type, warn_if_transposed

MAX_EXTENSION_SAMPLES = 2**25

_SETTLED_DB = 200
_MIN_DECAY_DB = 60
_MAX_CLOSED_FORM_ORDER = 64
_MIN_CLOSED_FORM_SAMPLES, _MAX_CLOSED_FORM_SAMPLES = 2**14, 2**22
"""Less padding is as fast to generate and filter. The maximum bounds the size of each array."""


def compute_extension_samples(filter: Filter) -> int:
    """Return the extension at each end. Raise `SpecError` if `filter` settles too slowly, or never."""
    if filter.is_multirate:
        raise SpecError(
            "Zero-phase filtering needs one sample rate, and this filter changes it. Filter causally.",
            "zero_phase",
        )
    if filter.stability is not Stability.STABLE:
        fault = "unstable" if filter.stability is Stability.UNSTABLE else "marginally stable"
        raise SpecError(
            f"Zero-phase filtering needs a stable filter, and this one is {fault}. "
            "Move its poles inside the unit circle, or filter causally.",
            "zero_phase",
        )
    if (settling_samples := filter.estimate_settling_samples(_MIN_DECAY_DB)) > MAX_EXTENSION_SAMPLES:
        raise SpecError(
            f"This filter takes {settling_samples:.2g} samples to settle, and zero-phase filtering allows "
            f"{MAX_EXTENSION_SAMPLES:.2g}. Widen its narrowest band, lower the rate, or filter causally.",
            "zero_phase",
        )
    return math.ceil(min(filter.estimate_settling_samples(_SETTLED_DB), MAX_EXTENSION_SAMPLES))


def generate_zero_phase_blocks(
    filter: Filter,
    blocks: Iterable[Floats],
    *,
    frames: int,
    channels: int,
    ends: Ends | str = Ends.AUTO,
    scratch_directory: PathName | None = None,
    progress: Progress = ignore_progress,
) -> Iterator[Floats]:
    """Store all `blocks` in a scratch file, then yield the result. `frames` only scales `progress`."""
    ends, extension = as_choice(Ends, ends, "ends"), compute_extension_samples(filter)
    with SampleStore(channels, directory=scratch_directory) as store:
        for block in track_progress(blocks, frames, scale_progress(progress, 0, 0.2)):
            store.append(block)
        if frames := store.frames:
            _filter_store(
                filter, store, extension, ends, scratch_directory, scale_progress(progress, 0.2, 0.8)
            )
            yield from track_progress(store.read_blocks(0, frames), frames, scale_progress(progress, 0.8, 1))


def filter_zero_phase(filter: Filter, samples: ArrayLike, *, ends: Ends | str = Ends.AUTO) -> Floats:
    """Filter forwards and then backwards in float64, for a response of |H|² with no delay.

    Away from the ends the result is that of `scipy.signal.sosfiltfilt`.

    Args:
        filter: A stable filter, with any kinds of stage.
        samples: Finite real numbers, shaped (frames,) or (frames, channels). The result has the same shape.
        ends: How the signal is extended past each end: "auto" predicts it. "odd" keeps its slope, as
            SciPy does, "even" its local mean, and "periodic" the phase of hum.

    Raises:
        SpecError: If an argument has the wrong type or shape, such as over 64 channels of fewer frames, or
            the filter does not settle by 60 dB within 2²⁵ samples.
    """
    validate_type(filter, Filter, "filter", "A design's filter is `design.filter`.")
    signal = as_real_array(samples, "samples")
    if signal.ndim not in (1, 2):
        raise SpecError(
            f"`samples` must be shaped (frames,) or (frames, channels), got {signal.shape}.", "samples"
        )
    warn_if_transposed(signal, is_complete_signal=True)
    output = signal.copy()
    if output.size:
        filter_in_place(filter, output.reshape(len(output), -1), as_choice(Ends, ends, "ends"))
    return output


def filter_in_place(filter: Filter, frames: Floats, ends: Ends = Ends.AUTO) -> None:
    """As `filter_zero_phase`, for an array that is shaped (frames, channels) and is not empty."""
    if not np.isfinite(frames).all():
        count = np.count_nonzero(~np.isfinite(frames))
        raise SpecError(f"`samples` must be finite, got {count} non-finite values.", "samples")
    _filter_store(filter, ArrayStore(frames), compute_extension_samples(filter), ends, None, ignore_progress)


def _filter_store(
    filter: Filter,
    store: SampleStore,
    length: int,
    ends: Ends,
    scratch_directory: PathName | None,
    progress: Progress,
) -> None:
    """Replace the contents of `store`, which is extended by `length` frames at each end."""
    extension = make_extension(store, ends, filter, length, scale_progress(progress, 0, 0))
    if (
        store.frames > 1
        and max(store.frames, 4 * filter.order) < length / 2
        and filter.order <= _MAX_CLOSED_FORM_ORDER
        and length * store.channels >= _MIN_CLOSED_FORM_SAMPLES
        and max(length, store.frames * max(store.channels, 4 * filter.order)) <= _MAX_CLOSED_FORM_SAMPLES
    ):
        store.write(0, _filter_in_closed_form(filter, store.read(0, store.frames), extension, length))
        return
    frames, processor = store.frames, get_reusable_processor(filter)
    dc_gain = _compute_dc_gain(filter)

    def filter_blocks(blocks: Iterable[tuple[SampleStore | None, Span]], direction: int) -> None:
        """One pass in place, from the steady state by superposition. The left padding has no store."""
        processor.start(store.channels)
        level = None
        for part, span in blocks:
            block = (part or extension).read(*span)
            level = block[::direction][0].copy() if level is None else level
            samples = add_to_channels(block, -level, block)[::direction]
            processor.run(samples, samples)
            if part:
                part.write(span[0], add_to_channels(block, dc_gain * level, block))

    with SampleStore(store.channels, directory=scratch_directory) as tail:
        for span in _track(store.list_spans(frames, frames + length), scale_progress(progress, 0, 0.05)):
            tail.append(extension.read(*span))
        head = [(None, span) for span in store.list_spans(-length, 0)]
        blocks = [(part, span) for part in (store, tail) for span in part.list_spans()]
        filter_blocks(_track([*head, *blocks], scale_progress(progress, 0.05, 0.55)), 1)
        filter_blocks(_track(blocks[::-1], scale_progress(progress, 0.55, 1)), -1)


def _filter_in_closed_form(filter: Filter, samples: Floats, extension: Extension, length: int) -> Floats:
    """Both passes together convolve with g, the autocorrelation of the impulse response.

    The padding x[-k] adds the sum over k of g[n + k] x[-k] to frame n. That Hankel matrix has a rank of at
    most the filter's order, so the sums are computed at that many frames, and interpolated to the others.
    """
    count, response = len(samples), _compute_autocorrelation(filter, length)
    lags = np.r_[1 : filter.order + 1, np.geomspace(filter.order + 1, length // 2, 3 * filter.order + 8)]
    hankel = response[lags.astype(np.intp)[:, None] + np.arange(count)]
    indexes, interpolation = _decompose_columns(hankel, filter.order)
    kernels = [response[index + 1 :] for index in indexes]
    # The first frame is subtracted throughout, since a large offset would amplify the rounding errors of g.
    level = samples[0]
    before, after = extension.correlate(kernels, level) @ interpolation
    size = min(factor << ((2 * count - 1) // factor).bit_length() for factor in (4, 5, 6))
    gains = 2 * np.fft.rfft(response[:count], size).real - response[0]
    output = np.fft.irfft(np.fft.rfft(np.subtract(samples, level, order="F").T, size) * gains, size)[
        :, :count
    ]
    return np.asarray((output + before + after[:, ::-1]).T + _compute_dc_gain(filter) ** 2 * level)


@lru_cache(maxsize=1)
def _compute_dc_gain(filter: Filter) -> float:
    return float(filter.response([0])[0].real)


@lru_cache(maxsize=1)
def _compute_autocorrelation(filter: Filter, length: int) -> Floats:
    """Of the impulse response, from lag 0. The cache serves many segments."""
    response, processor = np.eye(length, 1), get_reusable_processor(filter)
    for samples in (response, response[::-1]):
        processor.start(1)
        processor.run(samples, samples)
    return response[:, 0]


def _decompose_columns(matrix: Floats, max_rank: int) -> tuple[Integers, Floats]:
    """Return `indexes` and `weights` for which `matrix[:, indexes] @ weights` is `matrix`, by pivoted QR."""
    from scipy.linalg import qr

    triangle, pivots = qr(matrix, mode="r", pivoting=True, check_finite=False)
    diagonal = np.abs(np.diag(triangle))
    rank = min(int(np.count_nonzero(diagonal > 1e-14 * diagonal[0])), max_rank)
    return pivots[:rank].astype(np.int64), np.linalg.solve(
        triangle[:rank, :rank], triangle[:rank, np.argsort(pivots)]
    )


def _track[Item](items: list[Item], progress: Progress) -> Iterator[Item]:
    for index, item in enumerate(items):
        progress(index / len(items))
        yield item
