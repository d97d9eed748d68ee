"""An FIR filter whose gain follows a curve."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dspcore.curves.response_curve import ResponseCurve
from dspcore.design.parametric import SpecialRecipe
from dspcore.design.recipe import OptimizedRecipe
from dspcore.filters import Fir, Stage
from dspcore.fir.lengths import describe_delay
from dspcore.fir.minimum_phase import Phase, choose_cepstrum_size, fold_cepstrum
from dspcore.progress import Progress
from dspcore.units import format_frequency
from dspcore.validation import as_choice, validate_integer, validate_type

MIN_CURVE_TAP_COUNT, MAX_CURVE_TAP_COUNT = 8, 65_536

_DYNAMIC_RANGE_DB = 150.0


@dataclass(frozen=True, kw_only=True)
class CurveFir(SpecialRecipe, OptimizedRecipe):
    """Follows `curve`, in dB, with 8 to 65,536 `taps` of "minimum" or "linear" `phase`.

    Raises `SpecError` for other values.
    """

    kind = "curve-fir"
    title = "FIR from a curve"

    curve: ResponseCurve
    taps: int = 4096
    phase: Phase = Phase.MINIMUM

    def __post_init__(self) -> None:
        validate_type(self.curve, ResponseCurve, "curve")
        validate_integer(self.taps, MIN_CURVE_TAP_COUNT, MAX_CURVE_TAP_COUNT, "taps", "number of taps")
        object.__setattr__(self, "phase", as_choice(Phase, self.phase, "phase"))

    def _optimize(self, sample_rate_hz: float, progress: Progress) -> tuple[Stage, ...]:
        floor_db = max(self.curve.gains_db) - _DYNAMIC_RANGE_DB
        bins_hz = np.linspace(0, 0.5, choose_cepstrum_size(self.taps, 16) // 2 + 1) * sample_rate_hz
        gains_db = np.maximum(self.curve.gain_db(bins_hz), floor_db)
        gains = 10 ** (gains_db / 20)
        if self.phase is Phase.MINIMUM:
            taps, distances = fold_cepstrum(gains, self.taps, progress), np.arange(self.taps) / self.taps
        else:
            delay = np.exp(-1j * np.pi * (self.taps - 1) * bins_hz / sample_rate_hz)
            taps = np.fft.irfft(gains * delay)[: self.taps]
            taps, distances = (
                (taps + taps[::-1]) / 2,
                np.abs(2 * np.arange(self.taps) + 1 - self.taps) / self.taps,
            )
        # Truncation would put ripple on the entire response, so the half farthest from the peak is tapered.
        return (Fir(taps * np.sin(np.pi * np.minimum(1 - distances, 0.5)) ** 2),)

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        tilt = ResponseCurve.from_points([sample_rate_hz / 100, sample_rate_hz / 4], [0, -6], name="a tilt")
        return cls(curve=tilt, taps=256)

    def describe(self) -> str:
        return (
            f"{self.phase.capitalize()}-phase FIR of {self.taps:,} taps, from {self.curve.name or 'a curve'}"
        )

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        is_linear = self.phase is Phase.LINEAR
        resolution_hz = (4 if is_linear else 2) * sample_rate_hz / self.taps
        facts = [f"It follows detail down to about {format_frequency(resolution_hz, 2)} wide."]
        if is_linear:
            facts.append(describe_delay(self.taps, sample_rate_hz))
            facts += ["An even number of taps has a null at Nyquist."] * (self.taps % 2 == 0)
        return facts
