"""What the Measure page plays and keeps, and its analysis. Nothing here uses Qt, so it runs on workers."""

from dataclasses import dataclass, field

import numpy as np

from dspcore import Design, SpecError, Stability, realize
from dspcore.arrays import Floats
from dspcore.curves import ResponseCurve
from dspcore.design.channels import CHANNEL_NAMES
from dspcore.measurement import Measurement, Sweep, analyze_capture
from dspcore.measurement.files import select_channels
from dspcore.units import format_frequency
from workbench.audio.messages import Stimulus


@dataclass(frozen=True, kw_only=True)
class AnalysisOptions:
    channel: int = 1
    reference_channel: int | None = None
    window_s: float | None = None
    calibration: ResponseCurve | None = None


@dataclass(frozen=True, kw_only=True)
class Routing:
    output_channel: str | None = None
    """None is left and right."""
    reference_output: str | None = None
    """A channel that gets the unfiltered sweep, for the loopback cable."""
    design: Design | None = None
    """What the sweep is filtered with before it is played."""

    def __post_init__(self) -> None:
        if self.design and self.reference_output in self.output_channels:
            raise SpecError(
                "The reference must be another output than the filtered one, or it cancels the design.",
                "reference_channel",
            )

    @property
    def output_channels(self) -> tuple[str, ...]:
        return (self.output_channel,) if self.output_channel else CHANNEL_NAMES[:2]


@dataclass(frozen=True, eq=False)
class Recording:
    """A capture, shaped (frames, channels), with all that its analysis needs."""

    name: str
    sweep: Sweep
    samples: Floats = field(repr=False)
    sample_rate_hz: float
    routing: Routing = field(default_factory=Routing)

    def analyze(self, options: AnalysisOptions) -> Measurement:
        capture, reference = select_channels(self.samples, options.channel, options.reference_channel)
        return analyze_capture(
            self.sweep,
            capture,
            sample_rate_hz=self.sample_rate_hz,
            reference=reference,
            calibration=options.calibration,
            window_s=options.window_s,
        )


def make_stimulus(sweep: Sweep, routing: Routing, options: AnalysisOptions) -> Stimulus:
    signal = sweep.generate()
    signals = {routing.reference_output: signal} if routing.reference_output else {}
    for name in routing.output_channels:
        signals[name] = _filter_sweep(sweep, routing.design.for_channel(name)) if routing.design else signal
    samples = np.zeros((len(signal), 1 + max(map(CHANNEL_NAMES.index, signals))), np.float32)
    for name, column in signals.items():
        samples[:, CHANNEL_NAMES.index(name)] = column
    return Stimulus(samples, sweep.sample_rate_hz, max(options.channel, options.reference_channel or 1))


def _filter_sweep(sweep: Sweep, design: Design) -> Floats:
    """Bit-true. Nothing limits the result, so one that would clip is refused."""
    realization = realize(design)
    if realization.filter.is_multirate:
        raise SpecError("A design that changes the sample rate cannot be played here.", "through_design")
    if realization.filter.stability is not Stability.STABLE:
        raise SpecError("The design is not stable, so it is not played.", "through_design")
    if design.sample_rate_hz != sweep.sample_rate_hz:
        rate = format_frequency(design.sample_rate_hz)
        raise SpecError(f"To play through the design, use its sample rate, {rate}.", "sample_rate_hz")
    processor = realization.processor()
    output = processor.process(sweep.generate())
    if processor.overflows or not np.abs(output).max() < 1:
        raise SpecError("The design's output would clip. Lower the level.", "level_dbfs")
    return output
