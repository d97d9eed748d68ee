"""Plans how a design is played: its running rate, the limiter's ceiling, or the reason for muting it."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from dspcore import Arithmetic, Design, DspError, Realization, Stability, Target, realize
from dspcore.arrays import Floats
from dspcore.datapath.block import INPUT, Block
from dspcore.units import format_frequency
from workbench.audio.source import ENGINE_RATE_HZ

# Nanoseconds for a stereo frame, measured in blocks of 30 ms on the machine of docs/performance.md.
_NS_PER_COEFFICIENT, _NS_PER_TAP, _MIN_NS = 2.0, 0.3, 10.0
_MAX_DIRECT_TAP_COUNT = 128
_CONVERSION_NS = 90.0
"""At the higher rate of a design that changes the rate: the converters before and after it, and one back."""
_CONVERSION_LAG_SAMPLES = 64

MIN_RUNNING_RATE_HZ = 200.0
"""Below this, the Nyquist frequency is under the range of most speakers."""
MAX_RUNNING_RATE_HZ = 2.5e6

# Fractions of one core, each of which a crossfade doubles.
_MAX_BIT_TRUE_LOAD, _MAX_LOAD, _OVERLOAD = 0.15, 0.4, 0.6
_PRIMING_S = 0.06
"""The processor time allowed for priming, which bounds the latency of an edit."""
_MAX_TAIL_S = 0.5
_RINGING_CEILING = 0.25
"""About the peak of the test signals, so that a marginally stable filter is no louder than they are."""
_SETTLED_DB = 80
_BYPASS_GAIN_RANGE = 0.01, 4.0


class Series(NamedTuple):
    """The arguments of a `FilterProcessor`. Its coefficients are arrays, which are sent without a copy."""

    blocks: tuple[Block, ...]
    arithmetic: Arithmetic


def make_bit_true_chain(realization: Realization) -> tuple[Series, ...]:
    return (Series(realization.blocks, realization.target.arithmetic),)


def make_fft_chain(realization: Realization) -> tuple[Series, ...]:
    """The sections stay bit-true. The later stages keep their quantized coefficients, but run in float64."""
    sections = realization.section_stage.blocks if realization.section_stage else ()
    later_groups = realization.filter.groups[1 if sections else 0 :]
    others = tuple(group.make_block(Target()) for group in later_groups)
    return Series(sections, realization.target.arithmetic), Series(others, Arithmetic.F64)


def estimate_frame_seconds(chain: tuple[Series, ...]) -> float:
    """For one frame of the input."""
    nanoseconds, rate = 0.0, 1.0
    for series in chain:
        for block in series.blocks:
            nanoseconds += rate * _estimate_block_ns(block, series.arithmetic)
            rate *= block.up / block.down
    return 1e-9 * max(nanoseconds, _MIN_NS)


def _estimate_block_ns(block: Block, arithmetic: Arithmetic) -> float:
    taps: int = block.table.shape[1]
    if block.changes_rate:
        return _MIN_NS + _NS_PER_COEFFICIENT * taps / block.down
    if taps <= _MAX_DIRECT_TAP_COUNT or block.history.keys() != {INPUT.name}:
        return max(_NS_PER_COEFFICIENT * block.table.size, _MIN_NS)
    if arithmetic is not Arithmetic.F64:
        return _NS_PER_TAP * taps
    # The direct first taps, the short partitions and the long ones.
    return 150 + min(taps / 20, 1500) + taps / 200


class PlaybackNotice(StrEnum):
    UNSTABLE = (
        "Muted: the filter is unstable, so its output is unbounded. Move its poles inside the unit circle."
    )
    UNSTABLE_BY_ROUNDING = (
        "Muted: rounding makes this realization unstable. Choose the cascade, or a longer word."
    )
    TOO_MANY_TAPS = (
        "Muted: this chain has too many taps to run live. Filter a file with it on the Signal page."
    )
    NOT_BIT_TRUE = (
        "This FIR filter is too long to run bit-true live. "
        "You hear its quantized taps, without round-off noise."
    )
    STEREO_ONLY = "You hear the left and the right channel. The others are not played."
    MARGINAL = "This filter is on the stability boundary and does not decay, so its level is limited."


@dataclass(frozen=True, kw_only=True)
class PlaybackPlan:
    """The default is no filter at all."""

    chain: tuple[Series, ...] = ()
    right_chain: tuple[Series, ...] | None = None
    """If the right channel differs. `chain` is then the left's."""
    bypass_gain: float = 1.0
    muted: bool = False
    design_rate_hz: float = ENGINE_RATE_HZ
    running_rate_hz: float = ENGINE_RATE_HZ
    ratio: float = 1.0
    """The chain's output rate over its input rate. The two rates above are then the higher of those."""
    priming_frames: int = 0
    """The number of past input frames that the filter processes before it is faded in."""
    tail_s: float = 0.0
    """The duration of playback after the source has ended."""
    ceiling: float = 1.0
    notice: str = ""


def plan_playback(design: Design, *, matches_level: bool = False) -> PlaybackPlan:
    """With `matches_level`, the bypassed sound is as loud as the filtered."""
    parts = [design.for_channel(name) for name in "LR"] if design.has_channels else [design]
    plans = list(map(_plan_channel, parts))
    plan = next((plan for plan in plans if plan.muted), plans[0])
    if plan.muted:
        return plan
    if design.has_channels:
        right = plans[1]
        if right.running_rate_hz != plan.running_rate_hz:
            return _make_muted_plan(design.sample_rate_hz, PlaybackNotice.TOO_MANY_TAPS)
        notices = plan.notice, right.notice, PlaybackNotice.STEREO_ONLY * (len(design.channel_names) > 2)
        plan = replace(
            plan,
            right_chain=right.chain,
            priming_frames=max(plan.priming_frames, right.priming_frames),
            tail_s=max(plan.tail_s, right.tail_s),
            ceiling=min(plan.ceiling, right.ceiling),
            notice=" ".join(dict.fromkeys(filter(None, notices))),
        )
    return replace(plan, bypass_gain=_estimate_loudness_gain(parts, plan)) if matches_level else plan


def _estimate_loudness_gain(parts: list[Design], plan: PlaybackPlan) -> float:
    """The RMS gain for pink noise with the K-weighting of ITU-R BS.1770, over both channels."""
    heard_hz, weights = _sample_loudness_weights()
    is_played = heard_hz < plan.running_rate_hz / 2
    frequencies_hz = heard_hz[is_played] * plan.design_rate_hz / plan.running_rate_hz
    gains_db = np.array([realize(part).filter.gain_db(frequencies_hz) for part in parts])
    power = np.average((10 ** (gains_db.clip(-200, 200) / 10)).mean(axis=0), weights=weights[is_played])
    return float(np.sqrt(power).clip(*_BYPASS_GAIN_RANGE))


@cache
def _sample_loudness_weights() -> tuple[Floats, Floats]:
    from dspcore.special import StandardCurve

    frequencies_hz = np.geomspace(20, 20_000, 1000)
    return frequencies_hz, 10 ** (StandardCurve(curve="k").design(48_000).gain_db(frequencies_hz) / 10)


def _plan_channel(design: Design) -> PlaybackPlan:
    rate = design.sample_rate_hz
    try:
        realization = realize(design)
    except DspError as error:
        return _make_muted_plan(rate, f"Muted: this design cannot be realized. {error}")
    response = realization.filter
    if response.stability is Stability.UNSTABLE:
        by_design = design.filter.stability is Stability.UNSTABLE
        return _make_muted_plan(
            rate, PlaybackNotice.UNSTABLE if by_design else PlaybackNotice.UNSTABLE_BY_ROUNDING
        )
    if response.is_multirate:
        return _plan_rate_change(realization)
    chain, notices = make_bit_true_chain(realization), list[str]()
    if (direct_s := estimate_frame_seconds(chain)) * _choose_running_rate_hz(rate, 0) > _MAX_BIT_TRUE_LOAD:
        by_fft = make_fft_chain(realization)
        if estimate_frame_seconds(by_fft) < direct_s:
            chain, notices = by_fft, [PlaybackNotice.NOT_BIT_TRUE]
    frame_s = estimate_frame_seconds(chain)
    running, ringing = _choose_running_rate_hz(rate, frame_s), response.stability is Stability.MARGINAL
    if frame_s * running > _OVERLOAD:
        return _make_muted_plan(rate, PlaybackNotice.TOO_MANY_TAPS)
    notices += [PlaybackNotice.MARGINAL if ringing else "", _format_rate_notice(rate, running)]
    # An FIR filter or an echo must be primed over its full length, or its output would have a gap.
    settling = response.estimate_settling_samples(_SETTLED_DB)
    return PlaybackPlan(
        chain=chain,
        design_rate_hz=rate,
        running_rate_hz=running,
        # A quarter more, since the first part is faded in.
        priming_frames=round(min(1.25 * settling, max(_PRIMING_S / frame_s, 1.25 * response.order))),
        tail_s=min(settling / running, max(_MAX_TAIL_S, response.order / running)),
        ceiling=_RINGING_CEILING if ringing else 1.0,
        notice=" ".join(filter(None, notices)),
    )


def _plan_rate_change(realization: Realization) -> PlaybackPlan:
    """The signal path has the higher rate, so that both aliases and images are heard."""
    response, chain = realization.filter, make_bit_true_chain(realization)
    low, rate = sorted((response.sample_rate_hz, response.output_rate_hz))
    frames_per_input = rate / response.sample_rate_hz
    frame_s = estimate_frame_seconds(chain) / frames_per_input + 1e-9 * _CONVERSION_NS
    # It is transposed by octaves: up while the lower rate is inaudible, and then down while it is too fast.
    running = rate * 2 ** math.ceil(math.log2(8000 / low)) if low < MIN_RUNNING_RATE_HZ else rate
    while running > MAX_RUNNING_RATE_HZ or frame_s * running > _MAX_LOAD:
        running /= 2
    is_ringing = response.stability is Stability.MARGINAL
    settling = frames_per_input * response.estimate_settling_samples(_SETTLED_DB)
    length = frames_per_input * realization.buffer_samples + _CONVERSION_LAG_SAMPLES * rate / low
    notices = (
        PlaybackNotice.MARGINAL * is_ringing,
        _format_rate_notice(*(rate, running) if running != rate else (low, low)),
    )
    return PlaybackPlan(
        chain=chain,
        design_rate_hz=rate,
        running_rate_hz=running,
        ratio=float(response.ratio),
        priming_frames=round(1.25 * (length + min(settling, _PRIMING_S / frame_s))),
        tail_s=length / running + min(settling / running, _MAX_TAIL_S),
        ceiling=_RINGING_CEILING if is_ringing else 1.0,
        notice=" ".join(filter(None, notices)),
    )


def _make_muted_plan(rate: float, notice: str) -> PlaybackPlan:
    running = _choose_running_rate_hz(rate, 0)
    return PlaybackPlan(muted=True, design_rate_hz=rate, running_rate_hz=running, notice=notice)


def _choose_running_rate_hz(rate: float, frame_s: float) -> float:
    is_within_load = rate <= ENGINE_RATE_HZ or frame_s * rate <= _MAX_LOAD
    return rate if MIN_RUNNING_RATE_HZ <= rate <= MAX_RUNNING_RATE_HZ and is_within_load else ENGINE_RATE_HZ


def _format_rate_notice(rate: float, running: float) -> str:
    rate_text = format_frequency(rate)
    if running != rate:
        ratio, direction = (running / rate, "higher") if running > rate else (rate / running, "lower")
        reason = "lies below hearing" if running > rate else "is too fast to run live"
        factor = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
        return (
            f"At {rate_text} this design {reason}, so it is played as if its rate were "
            f"{format_frequency(running)}: every frequency sounds {factor} times {direction}."
        )
    if rate <= 500:
        return (
            f"At {rate_text} nothing above {format_frequency(rate / 2)} is left: too low for small speakers."
        )
    if rate > 200e3:
        return f"At {rate_text} you hear only what lies below 20 kHz. The spectra show the whole band."
    return ""
