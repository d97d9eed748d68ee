"""A filter that can be replaced, with a crossfade, while sound runs through it.

A new filter is primed with the recent input, off the audio thread, so that it has already settled when
it is faded in. Starting it from rest would make a sharp filter ring at every step of a drag.
"""

import math
from collections import deque

import numpy as np

from dspcore.arrays import Floats
from dspcore.processing.filters import FilterProcessor
from workbench.audio.playback_plan import PlaybackPlan, Series
from workbench.audio.server.resampler import Resampler
from workbench.audio.source import Ramp
from workbench.audio.taps import READABLE_FRAMES, RingBuffer

_MAX_CATCH_UP_PASSES = 8
"""Input keeps arriving during priming. The audio thread processes what remains after this many passes."""
_OVERFLOW = 1e15
"""Far above any intended gain, and far below the range of float32."""


class _SameRateChain:
    """Converts the lower rate of a chain that changes it to the higher, so that a block keeps its length."""

    def __init__(self, plan: PlaybackPlan, series: Series) -> None:
        self._processor = FilterProcessor(*series)
        self._before, self._after = Resampler(max(plan.ratio, 1), 1), Resampler(min(plan.ratio, 1), 1)
        # Outputs come in bursts, one for each sample of the lowest rate. This lead bridges the gaps.
        period = math.prod(max(block.up, block.down) / min(block.up, block.down) for block in series.blocks)
        self._queued = np.zeros((2 * math.ceil(period) + 8, 2))

    def process(self, block: Floats) -> Floats:
        output = self._after.process(self._processor.process(self._before.process(block)))
        shortfall = np.zeros((max(len(block) - len(self._queued) - len(output), 0), 2))
        output, self._queued = np.split(np.concatenate([self._queued, output, shortfall]), [len(block)])
        return np.asarray(output)


class _RunningFilter:
    """One filter, which is muted permanently if its output overflows."""

    def __init__(self, plan: PlaybackPlan) -> None:
        self.plan = plan
        self.overflowed = False
        self.primed_until: int | None = None
        self._changes_rate = any(block.changes_rate for series in plan.chain for block in series.blocks)
        self._chains = [
            [
                _SameRateChain(plan, series) if self._changes_rate else FilterProcessor(*series)
                for series in chain
                if series.blocks
            ]
            for chain in (plan.chain, plan.right_chain)
            if chain is not None
        ]
        # This allocates its state off the audio thread. Zeros leave it at rest.
        self.process(np.zeros((1, 2)))

    def process(self, block: Floats) -> Floats:
        if self.plan.muted or self.overflowed:
            return np.zeros_like(block)
        if not (any(self._chains) and len(block)):
            return block
        if len(self._chains) == 1:
            output = self._run_chain(0, block)
        elif self._changes_rate:
            # The rate converters are stereo.
            output = np.column_stack([self._run_chain(index, block)[:, index] for index in range(2)])
        else:
            output = np.column_stack([self._run_chain(index, block[:, index]) for index in range(2)])
        if np.abs(output).max() < _OVERFLOW:
            return output
        self.overflowed = True
        return np.zeros_like(block)

    def _run_chain(self, index: int, block: Floats) -> Floats:
        for processor in self._chains[index]:
            block = processor.process(block)
        return block


class LiveFilter:
    def __init__(self, plan: PlaybackPlan, before: RingBuffer, after: RingBuffer, bypassed: bool) -> None:
        self._before, self._after, self._rate_hz = before, after, plan.running_rate_hz
        self._current = _RunningFilter(plan)
        self._outgoing: _RunningFilter | None = None
        self._pending: deque[_RunningFilter] = deque(maxlen=1)
        self._crossfade = Ramp(1, self._rate_hz)
        self._start_frame: int | None = None
        self.bypass = Ramp(bypassed, self._rate_hz)
        self._bypass_gain = plan.bypass_gain
        self.tapped = True
        """False while it fades out, since the next playback then writes the taps."""

    @property
    def changing(self) -> bool:
        return self._start_frame is not None and bool(self._pending or self._outgoing)

    @property
    def overflowed(self) -> bool:
        return self._current.overflowed

    @property
    def tail_s(self) -> float:
        return self._current.plan.tail_s

    @property
    def ceiling(self) -> float:
        if self.bypass.is_settled_at(1):
            return 1.0
        return min(self._current.plan.ceiling, (self._outgoing or self._current).plan.ceiling)

    def change(self, plan: PlaybackPlan) -> None:
        """Prime a new filter of the same rate, and queue it. Call this off the audio thread."""
        running = _RunningFilter(plan)
        if self._start_frame is not None:
            self._prime(running, self._start_frame)
        self._pending.append(running)

    def process(self, block: Floats) -> Floats:
        if self.tapped:
            if self._start_frame is None:
                for ring in (self._before, self._after):
                    ring.begin(self._current.plan.design_rate_hz)
                self._current = self._pending.pop() if self._pending else self._current
                self._start_frame = self._before.written
            elif self._pending and not self._outgoing:
                self._start_crossfade(self._pending.pop())
            self._before.write(block)
        output = self._current.process(block)
        if self._outgoing:
            output = self._crossfade.blend(self._outgoing.process(block), output)
            if self._crossfade.is_settled_at(1):
                self._outgoing = None
        if (gain := self._current.plan.bypass_gain) != self._bypass_gain:
            block = block * np.linspace(self._bypass_gain, gain, len(block))[:, None]
            self._bypass_gain = gain
        elif gain != 1:
            block = block * gain
        output = self.bypass.blend(output, block)
        if self.tapped:
            self._after.write(output)
        return output

    def _prime(self, running: _RunningFilter, start_frame: int) -> None:
        now = self._before.written
        frames = min(running.plan.priming_frames, READABLE_FRAMES, now - start_frame)
        past = self._before.read(now - frames, now)
        if now - frames > start_frame:
            fade = frames // 5
            past[:fade] *= np.sin(np.pi / 2 * np.arange(fade) / max(fade, 1))[:, None] ** 2
        # One long block is far quicker for FFT convolution. Changing back to short blocks is slow, so that is
        # done here too, with the last frame.
        running.process(past[:-1])
        running.process(past[-1:])
        for _ in range(_MAX_CATCH_UP_PASSES):
            start, now = now, self._before.written
            running.process(self._before.read(max(start, now - READABLE_FRAMES), now))
            if now == start:
                break
        running.primed_until = now

    def _start_crossfade(self, running: _RunningFilter) -> None:
        now = self._before.written
        if running.primed_until is not None:
            running.process(self._before.read(max(running.primed_until, now - READABLE_FRAMES), now))
        self._outgoing, self._current = self._current, running
        self._crossfade = Ramp(0, self._rate_hz, target=1)
