"""An FIR filter specified by a window, a length and a cutoff."""

from dataclasses import dataclass
from typing import Self

from dspcore.design.mask import Band, describe_edges, validate_edges, validate_unity_dc
from dspcore.design.recipe import OptimizedRecipe
from dspcore.errors import SpecError
from dspcore.filters.fir import MAX_TAP_COUNT, Fir
from dspcore.fir.extrema import compute_centred_phasors
from dspcore.fir.lengths import validate_length
from dspcore.fir.minimum_phase import Phase, to_minimum_phase
from dspcore.fir.windows import (
    WINDOWS,
    compute_ideal_taps,
    compute_kaiser_attenuation_db,
    compute_kaiser_window,
    compute_tap_positions,
)
from dspcore.progress import Progress
from dspcore.validation import as_choice, validate_frequency, validate_name, validate_range

MIN_WINDOW_ATTENUATION_DB, MAX_WINDOW_ATTENUATION_DB = 10.0, 250.0
_MAX_BETA = 30.0


@dataclass(frozen=True, kw_only=True)
class FirWindowRecipe(OptimizedRecipe):
    """The window method, scaled as by MATLAB's `fir1` and SciPy's `firwin`: unit gain in the first passband.

    Args:
        window: kaiser, rectangular, bartlett, hann, hamming, blackman, blackman-harris, nuttall, flat-top or
            dolph-chebyshev.
        band: A `Band` or its name.
        length: The number of taps, up to 262,144, and odd for a highpass or bandstop.
        cutoff_hz: Where the gain is -6 dB: one frequency, or two with the lower first.
        attenuation_db: For kaiser, the stopband that sets beta by Kaiser's formula. For dolph-chebyshev, the
            window's own sidelobes. The other windows ignore it.
        phase: "linear" or "minimum".
        beta: For kaiser, its shape parameter, from 0 to 30, instead of `attenuation_db`.
        unity_dc: Whether the gain at 0 Hz is exactly 1, also when quantized. For a lowpass or bandstop.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "fir-window"
    title = "FIR by window and cutoff"
    family = "window"

    window: str
    band: Band
    length: int
    cutoff_hz: tuple[float, ...]
    attenuation_db: float | None = None
    phase: Phase = Phase.LINEAR
    beta: float | None = None
    unity_dc: bool = False

    def __post_init__(self) -> None:
        validate_name(self.window, WINDOWS, "window")
        object.__setattr__(self, "band", as_choice(Band, self.band, "band"))
        object.__setattr__(self, "phase", as_choice(Phase, self.phase, "phase"))
        object.__setattr__(
            self, "cutoff_hz", validate_edges(self.band, self.cutoff_hz, "cutoff_hz", "cutoff")
        )
        validate_length(self.length, MAX_TAP_COUNT, self.band)
        validate_unity_dc(self.unity_dc, self.band)
        if self.beta is not None:
            validate_range(self.beta, 0, _MAX_BETA, "beta", "beta")
            if self.window != "kaiser" or self.attenuation_db is not None:
                raise SpecError("Beta applies only to the Kaiser window, instead of the attenuation.", "beta")
        elif self.attenuation_db is not None:
            limits_db = MIN_WINDOW_ATTENUATION_DB, MAX_WINDOW_ATTENUATION_DB
            validate_range(self.attenuation_db, *limits_db, "attenuation_db", "attenuation", "dB")
        elif self.uses_attenuation:
            raise SpecError(
                f"The {WINDOWS[self.window].title} window needs the attenuation in dB.", "attenuation_db"
            )

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        cutoff = float(f"{sample_rate_hz / 12:.1g}")
        return cls(window="hamming", band=Band.LOWPASS, length=101, cutoff_hz=(cutoff,))

    @property
    def uses_attenuation(self) -> bool:
        """Whether `attenuation_db` sets the window's shape."""
        return WINDOWS[self.window].attenuation_db is None

    @property
    def stopband_db(self) -> float:
        """The approximate stopband attenuation of a filter with this window."""
        if self.beta is not None:
            return compute_kaiser_attenuation_db(self.beta)
        return WINDOWS[self.window].attenuation_db or self.attenuation_db or MIN_WINDOW_ATTENUATION_DB

    @property
    def keeps_result(self) -> bool:
        """Linear-phase taps follow from a formula, so they need not be stored."""
        return self.phase is Phase.MINIMUM

    @property
    def name(self) -> str:
        return f"{WINDOWS[self.window].title} FIR {self.band}"

    def describe(self) -> str:
        words = [self.name, f"{self.length:,} taps", f"cutoff {describe_edges(self.cutoff_hz)}"]
        if self.uses_attenuation:
            words += [
                f"attenuation {self.attenuation_db:g} dB" if self.beta is None else f"beta {self.beta:g}"
            ]
        return ", ".join([*words, f"{self.phase} phase", *["unity DC gain"] * self.unity_dc])

    def _optimize(self, sample_rate_hz: float, progress: Progress) -> tuple[Fir, ...]:
        validate_frequency(self.cutoff_hz[-1], sample_rate_hz, "cutoff_hz", "cutoff")
        cutoffs = [cutoff / sample_rate_hz for cutoff in self.cutoff_hz]
        positions, shape = compute_tap_positions(self.length), WINDOWS[self.window].shape
        window = (
            shape(positions, self.stopband_db)
            if self.beta is None
            else compute_kaiser_window(positions, self.beta)
        )
        progress(0.1)
        taps = compute_ideal_taps(self.length, cutoffs, self.band.passes_dc) * window
        progress(0.2)
        centre = 0 if self.band.passes_dc else 0.5 if self.band is Band.HIGHPASS else sum(cutoffs) / 2
        gain = float(compute_centred_phasors(self.length, centre).real @ taps)
        if not abs(window).max() > 1e-3 or gain == 0:
            raise SpecError(
                f"A {WINDOWS[self.window].title} window of {self.length} taps is all zero. Use more taps.",
                "length",
            )
        taps = (taps + taps[::-1]) / (2 * gain)
        if self.phase is Phase.MINIMUM:
            taps = to_minimum_phase(taps, 10 ** (-self.stopband_db / 20), progress)
        return (Fir(taps),)
