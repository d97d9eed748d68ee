"""Allpass sections that flatten the group delay of the filters before them."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from dspcore.analysis.grid import make_frequency_grid
from dspcore.arrays import Floats
from dspcore.design.parametric import SpecialRecipe, require_stable, round_significant, validate_range_hz
from dspcore.design.recipe import OptimizedRecipe
from dspcore.errors import SpecError
from dspcore.filters import Biquad, Stability
from dspcore.filters.filter import Filter
from dspcore.progress import Progress, scale_progress
from dspcore.special.allpass_fit import fit_allpass
from dspcore.units import format_frequency, format_quantity
from dspcore.validation import validate_integer, validate_range, validate_type

_MAX_ORDER = 40

_POINT_COUNT, _MAX_POINT_COUNT = 300, 1000
_FLAT_SAMPLES = 1e-6


@dataclass(frozen=True, kw_only=True)
class DelayEqualizer(SpecialRecipe, OptimizedRecipe):
    """An allpass that minimizes the peak-to-peak group delay of the preceding members of the chain.

    Args:
        order: From 1 to 40. Specify this or `spread_samples`.
        spread_samples: The maximum group-delay variation. The minimum order that achieves it is used.
        band_hz: The low and high frequency. The default is most of the chain's passband.
        earlier_hz: Frequencies across the band. A `Design` fills in this and the next.
        earlier_delay_samples: The group delay of the filters before this one, at each of them.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "delay-equalizer"
    title = "Delay equalizer"
    alternatives = ("order", "spread_samples")

    order: int | None = None
    spread_samples: float | None = None
    band_hz: tuple[float, float] | None = None
    earlier_hz: tuple[float, ...] = field(default=(), repr=False)
    earlier_delay_samples: tuple[float, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        self._validate_one_alternative()
        for name in ("earlier_hz", "earlier_delay_samples"):
            validate_type(getattr(self, name), tuple, name, "Omit it: a Design computes it.")
        if self.order is not None:
            validate_integer(self.order, 1, _MAX_ORDER, "order", "order")
        if self.spread_samples is not None:
            validate_range(
                self.spread_samples, 1e-6, 1e9, "spread_samples", "group-delay variation", "samples"
            )
        if self.band_hz is not None:
            object.__setattr__(self, "band_hz", validate_range_hz(self.band_hz, "band_hz", "band"))

    def adapt_to_preceding(self, earlier: Filter) -> Self:
        rate = earlier.sample_rate_hz
        if earlier.stability is not Stability.STABLE:
            raise SpecError("The filters before a delay equalizer must be stable.", "band_hz")
        low, high = self.band_hz or _estimate_passband_hz(earlier)
        if high > rate / 2:
            raise SpecError(
                f"The band must end at or below the Nyquist frequency, {format_frequency(rate / 2)}, "
                f"got {format_frequency(high)}.",
                "band_hz",
            )
        if high - low < 1e-7 * rate:
            raise SpecError(f"The band must be at least {format_frequency(1e-7 * rate)} wide.", "band_hz")
        stored_hz = np.array(self.earlier_hz)
        # Rounding differences between machines must not invalidate the saved result.
        if 8 <= len(stored_hz) == len(self.earlier_delay_samples) <= 2 * _MAX_POINT_COUNT and np.all(
            np.diff(stored_hz) > 0
        ):
            same_band = np.allclose(stored_hz[[0, -1]], [low, high], 1e-9, 0)
            if same_band and np.allclose(
                _compute_finite_delay(earlier, stored_hz), self.earlier_delay_samples, 1e-7, 1e-7
            ):
                return self
        # The error of a minimax fit ripples fastest at the ends of the band.
        cosine = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, _POINT_COUNT)[1:-1]) ** 2
        near_roots = make_frequency_grid(earlier, low, high, count=24)[1:-1]
        grid_hz = np.unique(np.r_[low, cosine, near_roots[:: 1 + len(near_roots) // _MAX_POINT_COUNT], high])
        return replace(
            self,
            earlier_hz=tuple(grid_hz.tolist()),
            earlier_delay_samples=tuple(_compute_finite_delay(earlier, grid_hz).tolist()),
        )

    def _optimize(self, sample_rate_hz: float, progress: Progress) -> tuple[Biquad, ...]:
        grid_hz, delay = np.array(self.earlier_hz), np.array(self.earlier_delay_samples)
        if not len(delay) or np.ptp(delay) <= (self.spread_samples or _FLAT_SAMPLES):
            return (Biquad(1),)

        def equalize(order: int, progress: Progress) -> tuple[float, tuple[Biquad, ...]]:
            sections = fit_allpass(grid_hz / sample_rate_hz, delay, order, progress)
            for section in sections:
                require_stable(section, "band_hz", "Widen the band, or lower the sample rate.")
            total_delay = delay + Filter(sample_rate_hz, sections).group_delay_samples(grid_hz)
            return float(np.ptp(total_delay)), sections

        if self.spread_samples is None:
            return equalize(self.order or 1, progress)[1]
        failing_order, passing_order, best = 0, _MAX_ORDER + 1, None
        min_spread, trial_count = float(np.ptp(delay)), 0
        while passing_order - failing_order > 1:
            order = (
                (failing_order + passing_order) // 2 if best else min(max(2 * failing_order, 4), _MAX_ORDER)
            )
            spread, sections = equalize(
                order, scale_progress(progress, 1 - 0.8**trial_count, 1 - 0.8 ** (trial_count + 1))
            )
            min_spread, trial_count = min(min_spread, spread), trial_count + 1
            if spread <= self.spread_samples:
                passing_order, best = order, sections
            else:
                failing_order = order
        if best is None:
            raise SpecError(
                f"Up to order {_MAX_ORDER}, the minimum variation is {min_spread:.3g} samples. "
                "Allow more, or keep the band further from the filter's edges.",
                "spread_samples",
            )
        return best

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(order=6)

    def describe(self) -> str:
        goal = f"order {self.order}" if self.order else f"to a variation of {self.spread_samples:.6g} samples"
        band = self.band_hz or self.earlier_hz[:1] + self.earlier_hz[-1:]
        return ", ".join(filter(None, [self.title, " to ".join(map(format_frequency, band)), goal]))

    def derive_fields(self, sample_rate_hz: float) -> dict[str, Any]:
        return {"band_hz": (self.earlier_hz[0], self.earlier_hz[-1])} if self.earlier_hz else {}

    def list_result_facts(self, filter: Filter) -> list[str]:
        before = np.array(self.earlier_delay_samples)
        if not len(before) or np.ptp(before) <= _FLAT_SAMPLES:
            return ["The delay before it is flat already. Place it after the filters to equalize."]
        after = before + filter.group_delay_samples(self.earlier_hz)
        middle = (after.max() + after.min()) / 2
        spread = f"{round_significant(np.ptp(after), 3):,g}" if np.ptp(after) >= 0.001 else "under 0.001"
        time = format_quantity(middle / filter.sample_rate_hz, "s", 3)
        facts = [
            f"With order {filter.order} the group delay varies by {spread} samples, "
            f"against {round_significant(np.ptp(before), 3):,g} without.",
            f"The delay is {round_significant(middle):,g} samples, or {time}.",
        ]
        # Each order adds half a cycle of phase, which is area under the delay.
        needed = 2 * np.trapezoid(before.max() - before, self.earlier_hz) / filter.sample_rate_hz
        if needed > max(2 * filter.order, _MAX_ORDER):
            facts.append(
                f"So wide a band would need an order of about {round_significant(needed, 2):,.0f}. Narrow it."
            )
        return facts


def _compute_finite_delay(filter: Filter, frequencies_hz: Floats) -> Floats:
    return np.asarray(np.nan_to_num(filter.group_delay_samples(frequencies_hz), posinf=0, neginf=0))


def _estimate_passband_hz(filter: Filter) -> tuple[float, float]:
    """Return the band within 3 dB of the peak, inset by a tenth at each edge, where the delay is steepest."""
    grid_hz = make_frequency_grid(filter)
    gains_db = filter.gain_db(grid_hz)
    peak, stopped = int(gains_db.argmax()), np.flatnonzero(gains_db < gains_db.max() - 3.1)
    below, above = stopped[stopped < peak], stopped[stopped > peak]
    low, high = grid_hz[below[-1] if len(below) else 0], grid_hz[above[0] if len(above) else -1]
    inner_low, inner_high = low + 0.1 * min(high - low, low), high - 0.1 * (high - low)
    digits = 2 + int(np.log10(2 * high / (high - low)))
    return round_significant(abs(inner_low), digits), round_significant(inner_high, digits) if len(
        above
    ) else float(high)
