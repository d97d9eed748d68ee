"""Parametric equalizer bands: single biquads set by a frequency, a Q and optionally a gain.

Each is an analog prototype with its natural frequency at s = j, through the bilinear transform prewarped
there. The prototypes are those of R. Bristow-Johnson's Audio EQ Cookbook, which most equalizers follow.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

from dspcore.design.bilinear import AnalogSection, Quadratic, unwarp, warp
from dspcore.design.parametric import (
    MAX_GAIN_DB,
    SpecialRecipe,
    require_stable,
    round_significant,
)
from dspcore.filters import Biquad
from dspcore.units import format_frequency
from dspcore.validation import validate_frequency, validate_positive, validate_range

BUTTERWORTH_Q = math.sqrt(0.5)
MIN_Q, MAX_Q = 1e-3, 1e6
MIN_DEPTH_DB = 0.01


@dataclass(frozen=True, kw_only=True)
class TunedSection(SpecialRecipe):
    """An equalizer band: `frequency_hz` above 0 and below Nyquist, and `q` from 0.001 to 1e6."""

    frequency_hz: float
    q: float = BUTTERWORTH_Q

    _example_normalized_frequency: ClassVar[float] = 1 / 48

    def __post_init__(self) -> None:
        validate_positive(self.frequency_hz, "frequency_hz", "frequency")
        validate_range(self.q, MIN_Q, MAX_Q, "q", "Q")

    @abstractmethod
    def _make_prototype(self) -> tuple[Quadratic, Quadratic]:
        """The numerator and denominator in s, highest power first."""

    def _design_stages(self, sample_rate_hz: float) -> tuple[Biquad, ...]:
        validate_frequency(self.frequency_hz, sample_rate_hz, "frequency_hz", "frequency")
        natural = warp(self.frequency_hz, sample_rate_hz)
        numerator, denominator = (
            (c2, c1 * natural, c0 * natural**2) for c2, c1, c0 in self._make_prototype()
        )
        section = AnalogSection(numerator, denominator).to_biquad()
        remedy = "Lower the Q, or move the frequency away from 0 Hz and Nyquist."
        return (require_stable(section, "frequency_hz", remedy),)

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(frequency_hz=round_significant(sample_rate_hz * cls._example_normalized_frequency, 1))

    def to_cookbook_band(self) -> TunedSection:
        """The band with the same response that other equalizers have. A notch with a depth is a `Peak`."""
        return self

    @property
    def name(self) -> str:
        return f"{self.title} {format_frequency(self.frequency_hz, 4)}"

    def describe(self) -> str:
        return f"{self.title} at {format_frequency(self.frequency_hz)}, Q {self.q:.6g}"


@dataclass(frozen=True, kw_only=True)
class _CutoffSection(TunedSection):
    @property
    def shared_cutoff_hz(self) -> float:
        return self.frequency_hz


@dataclass(frozen=True, kw_only=True)
class Lowpass(_CutoffSection):
    """A second-order lowpass.

    Args:
        frequency_hz: The corner, where the gain equals `q`.
        q: From 0.001 to 1e6. The default, 0.707, gives a Butterworth response.

    Raises:
        SpecError: If a value is out of range. `design` raises it if the frequency is not below Nyquist.
    """

    kind = "lowpass"
    title = "Lowpass"

    _example_normalized_frequency = 1 / 10

    def _make_prototype(self) -> tuple[Quadratic, Quadratic]:
        return (0, 0, 1), (1, 1 / self.q, 1)


@dataclass(frozen=True, kw_only=True)
class Highpass(_CutoffSection):
    """A second-order highpass.

    Args:
        frequency_hz: The corner, where the gain equals `q`.
        q: From 0.001 to 1e6. The default, 0.707, gives a Butterworth response.

    Raises:
        SpecError: If a value is out of range. `design` raises it if the frequency is not below Nyquist.
    """

    kind = "highpass"
    title = "Highpass"

    _example_normalized_frequency = 1 / 480

    def _make_prototype(self) -> tuple[Quadratic, Quadratic]:
        return (1, 0, 0), (1, 1 / self.q, 1)


@dataclass(frozen=True, kw_only=True)
class _CentredBand(TunedSection):
    """A band with two edges, at `edge_gain_db`."""

    @property
    def edge_gain_db(self) -> float:
        return 10 * math.log10(0.5)

    def compute_edges_hz(self, sample_rate_hz: float) -> tuple[float, float]:
        """The lower and the upper edge at that sample rate."""
        natural, ratio = warp(self.frequency_hz, sample_rate_hz), 0.5 / self.q + math.hypot(0.5 / self.q, 1)
        return unwarp(natural / ratio, sample_rate_hz), unwarp(natural * ratio, sample_rate_hz)

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        low, high = self.compute_edges_hz(sample_rate_hz)
        edges = f"{format_frequency(low, 5)} and {format_frequency(high, 5)}"
        return [f"−{round(-self.edge_gain_db, 1):g} dB at {edges}: {format_frequency(high - low, 3)} wide."]


@dataclass(frozen=True, kw_only=True)
class Bandpass(_CentredBand):
    """A second-order bandpass, with 0 dB at its centre.

    Args:
        frequency_hz: The centre.
        q: The centre frequency over the -3 dB bandwidth, from 0.001 to 1e6.

    Raises:
        SpecError: If a value is out of range. `design` raises it if the frequency is not below Nyquist.
    """

    kind = "bandpass"
    title = "Bandpass"

    def _make_prototype(self) -> tuple[Quadratic, Quadratic]:
        return (0, 1 / self.q, 0), (1, 1 / self.q, 1)


@dataclass(frozen=True, kw_only=True)
class Notch(_CentredBand):
    """A second-order notch.

    Args:
        frequency_hz: The frequency to remove.
        q: The centre frequency over the bandwidth, from 0.001 to 1e6. The edges are where the power is midway
            between the passband's and the centre's: -3 dB for a deep notch.
        depth_db: The attenuation at the centre, from 0.01 to 120. With None the zeros are on the unit circle.

    Raises:
        SpecError: If a value is out of range. `design` raises it if the frequency is not below Nyquist.
    """

    kind = "notch"
    title = "Notch"

    q: float = 10.0
    depth_db: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.depth_db is not None:
            validate_range(self.depth_db, MIN_DEPTH_DB, MAX_GAIN_DB, "depth_db", "depth", "dB")

    @property
    def _centre_gain(self) -> float:
        return 0 if self.depth_db is None else math.pow(10, -self.depth_db / 20)

    @property
    def edge_gain_db(self) -> float:
        return 10 * math.log10((1 + self._centre_gain**2) / 2)

    def _make_prototype(self) -> tuple[Quadratic, Quadratic]:
        return (1, self._centre_gain / self.q, 1), (1, 1 / self.q, 1)

    def to_cookbook_band(self) -> TunedSection:
        if self.depth_db is None:
            return self
        q = self.q / math.sqrt(self._centre_gain)
        return Peak(frequency_hz=self.frequency_hz, q=q, gain_db=-self.depth_db)

    def describe(self) -> str:
        return super().describe() + ("" if self.depth_db is None else f", depth {self.depth_db:.6g} dB")


@dataclass(frozen=True, kw_only=True)
class TunedAllpass(TunedSection):
    """A second-order allpass.

    Args:
        frequency_hz: Where the phase is -180 degrees.
        q: From 0.001 to 1e6. A higher Q gives a narrower phase transition.

    Raises:
        SpecError: If a value is out of range. `design` raises it if the frequency is not below Nyquist.
    """

    kind = "tuned-allpass"
    title = "Allpass by Q"

    def _make_prototype(self) -> tuple[Quadratic, Quadratic]:
        return (1, -1 / self.q, 1), (1, 1 / self.q, 1)

    def compute_nominal_delay_samples(self, sample_rate_hz: float) -> float:
        return 1 / (self.q * warp(self.frequency_hz, sample_rate_hz))


@dataclass(frozen=True, kw_only=True)
class GainBand(TunedSection):
    """A band that boosts or cuts by `gain_db`."""

    gain_db: float

    def __post_init__(self) -> None:
        super().__post_init__()
        validate_range(self.gain_db, -MAX_GAIN_DB, MAX_GAIN_DB, "gain_db", "gain", "dB")

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(
            frequency_hz=round_significant(sample_rate_hz * cls._example_normalized_frequency, 1), gain_db=6.0
        )

    @property
    def _root_gain(self) -> float:
        return math.pow(10, self.gain_db / 40)

    def describe(self) -> str:
        return f"{super().describe()}, gain {self.gain_db:+.6g} dB"


@dataclass(frozen=True, kw_only=True)
class Peak(GainBand):
    """A peaking (bell) filter.

    Args:
        frequency_hz: The centre.
        q: The centre over the bandwidth at half the gain in dB, from 0.001 to 1e6.
        gain_db: At the centre, from -120 to 120.

    Raises:
        SpecError: If a value is out of range. `design` raises it if the frequency is not below Nyquist.
    """

    kind = "peak"
    title = "Peak"

    q: float = 1.0

    def _make_prototype(self) -> tuple[Quadratic, Quadratic]:
        return (1, self._root_gain / self.q, 1), (1, 1 / (self._root_gain * self.q), 1)


@dataclass(frozen=True, kw_only=True)
class LowShelf(GainBand):
    """A second-order low shelf.

    Args:
        frequency_hz: The midpoint, where half the gain in dB is reached.
        q: From 0.001 to 1e6. The default, 0.707, is the steepest slope that does not overshoot.
        gain_db: At 0 Hz, from -120 to 120.

    Raises:
        SpecError: If a value is out of range. `design` raises it if the frequency is not below Nyquist.
    """

    kind = "low-shelf"
    title = "Low shelf"

    _example_normalized_frequency = 1 / 240

    def _make_prototype(self) -> tuple[Quadratic, Quadratic]:
        gain, damping = self._root_gain, math.sqrt(self._root_gain) / self.q
        return (gain, gain * damping, gain * gain), (gain, damping, 1)


@dataclass(frozen=True, kw_only=True)
class HighShelf(GainBand):
    """A second-order high shelf.

    Args:
        frequency_hz: The midpoint, where half the gain in dB is reached.
        q: From 0.001 to 1e6. The default, 0.707, is the steepest slope that does not overshoot.
        gain_db: At Nyquist, from -120 to 120.

    Raises:
        SpecError: If a value is out of range. `design` raises it if the frequency is not below Nyquist.
    """

    kind = "high-shelf"
    title = "High shelf"

    _example_normalized_frequency = 1 / 10

    def _make_prototype(self) -> tuple[Quadratic, Quadratic]:
        gain, damping = self._root_gain, math.sqrt(self._root_gain) / self.q
        return (gain * gain, gain * damping, gain), (1, damping, gain)


@dataclass(frozen=True, kw_only=True)
class Gain(SpecialRecipe):
    """A constant gain.

    Args:
        gain_db: From -120 to 120 dB.
        inverted: Whether to multiply by -1 as well.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "gain"
    title = "Gain"

    gain_db: float
    inverted: bool = False

    def __post_init__(self) -> None:
        validate_range(self.gain_db, -MAX_GAIN_DB, MAX_GAIN_DB, "gain_db", "gain", "dB")

    def _design_stages(self, sample_rate_hz: float) -> tuple[Biquad, ...]:
        return (Biquad((-1 if self.inverted else 1) * 10 ** (self.gain_db / 20)),)

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(gain_db=-6.0)

    @property
    def name(self) -> str:
        return f"Gain {self.gain_db:+.4g} dB"

    def describe(self) -> str:
        return f"Gain {self.gain_db:+.6g} dB{', inverted' if self.inverted else ''}"
