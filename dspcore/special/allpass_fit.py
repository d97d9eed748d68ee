"""The allpass of a given order that minimizes the peak-to-peak variation of a group delay.

Starting poles divide the area under the missing delay into equal parts (Abel and Smith, "Robust design of
very high-order allpass dispersion filters", 2006). They are refined by least p-th optimization with a rising
p (Deczky, "Synthesis of recursive digital filters using the minimum p-error criterion", 1972).
"""

import math
from collections.abc import Callable

import numpy as np

from dspcore.arrays import Floats
from dspcore.design.bilinear import AnalogSection
from dspcore.design.least_squares import solve_least_squares
from dspcore.filters import Biquad
from dspcore.progress import Progress

_IN_BAND_FRACTIONS = (1.0, 0.85, 0.7, 0.5)
"""The fractions of the allpass's phase that the initial points put in the band."""
_OVERLAPS = (1.0, 2.5)
_CANDIDATE_COUNT = 3
_POWERS = (4, 8, 20, 60, 200)


def fit_allpass(
    normalized_frequencies: Floats, delay_samples: Floats, order: int, progress: Progress
) -> tuple[Biquad, ...]:
    """`delay_samples` is the group delay to flatten, at increasing frequencies in cycles per sample."""
    model = _Model(normalized_frequencies, delay_samples, order, progress)
    starts = [
        model.make_initial_point(fraction, overlap)
        for fraction in _IN_BAND_FRACTIONS
        for overlap in _OVERLAPS
    ]
    points = []
    for start in starts:
        points.append(model.refine(start, 2, 50 + 5 * order))
        model.fraction_done += 0.5 / len(starts)
    candidates = sorted(points, key=model.compute_variation)[:_CANDIDATE_COUNT]
    for power in _POWERS:
        candidates = sorted(
            (model.refine(point, power, 60) for point in candidates), key=model.compute_variation
        )
        candidates = candidates[: 1 if power >= 8 else _CANDIDATE_COUNT]
        model.fraction_done += 0.49 / len(_POWERS)
    return model.build_sections(candidates[0])


class _Model:
    """Analog sections (s^2 - s w / Q + w^2) / (s^2 + s w / Q + w^2), through s = (z - 1) / (z + 1).

    The parameters are each ln w, each ln Q, ln w of a first-order section if the order is odd, and the
    target delay. The filter is stable for all values.
    """

    def __init__(
        self, normalized_frequencies: Floats, delay_samples: Floats, order: int, progress: Progress
    ) -> None:
        self._frequencies, self._progress = normalized_frequencies, progress
        self._order, self._pair_count = order, order // 2
        self.fraction_done = 0.0
        self._delay = delay_samples - delay_samples.max()
        self._squared = np.tan(np.pi * np.minimum(normalized_frequencies, 0.5 - 1e-9)) ** 2
        self._unit = order / (2 * (normalized_frequencies[-1] - normalized_frequencies[0]))
        """The mean delay of an allpass that has all of its phase in the band."""
        low, high = np.log(np.tan(np.pi * np.clip(normalized_frequencies[[1, -2]], 1e-9, 0.5 - 1e-9)))
        # A higher Q could put a delay peak between two grid points.
        max_log_q = math.log(1 / np.quantile(np.diff(np.log(self._squared[1:-1])), 0.2))
        counts = [self._pair_count, self._pair_count, order % 2, 1]
        self._lower = np.repeat([low - 5, -6, low - 5, -np.inf], counts)
        self._upper = np.repeat([high + 5, max_log_q, high + 5, np.inf], counts)

    def make_initial_point(self, fraction: float, overlap: float) -> Floats:
        steps = np.diff(self._frequencies)
        missing = -(self._delay[1:] + self._delay[:-1]) / 2
        # Each order adds half a cycle of phase from 0 Hz to Nyquist.
        level = (fraction * self._order / 2 - missing @ steps) / steps.sum()
        area = np.r_[0, np.cumsum(np.maximum(missing + level, 0.05 * self._unit) * steps)]
        edges = np.interp(np.linspace(0, area[-1], self._order + 1), area, self._frequencies)
        warped = np.tan(np.pi * np.clip(edges, 1e-9, 0.499))
        odd = self._order % 2
        if odd and self._frequencies[0] + self._frequencies[-1] > 0.5:
            single, warped = warped[-2:-1], warped[:-1]
        else:
            single, warped = warped[1 : 1 + odd], warped[odd:]
        centres = warped[1::2]
        q = centres / (overlap * np.maximum(warped[2::2] - warped[:-2:2], 1e-12))
        point = np.clip(np.r_[np.log(centres), np.log(q), np.log(single), 0], self._lower, self._upper)
        point[-1] = self._compute_errors(point)[0].mean() / self._unit
        return np.asarray(point)

    def compute_variation(self, point: Floats) -> float:
        return float(np.ptp(self._compute_errors(point)[0]))

    def refine(self, point: Floats, power: float, steps: int) -> Floats:
        scale = np.abs(self._compute_errors(point)[0]).max() + 1e-12 * self._unit

        def evaluate(trial: Floats) -> tuple[Floats, Callable[[], Floats]]:
            self._progress(self.fraction_done)
            errors, slopes = self._compute_errors(trial)
            weights = np.minimum(np.abs(errors) / scale, 1e100 ** (1 / power)) ** (power / 2 - 1) / scale
            return errors * weights, lambda: slopes() * (power / 2 * weights)

        return solve_least_squares(
            evaluate, point, self._lower, self._upper, steps=steps, tolerance=1e-4 * power
        )[0]

    def _compute_errors(self, point: Floats) -> tuple[Floats, Callable[[], Floats]]:
        pairs, stretch = self._pair_count, 1 + self._squared
        natural, q, single = (np.exp(part)[:, None] for part in np.split(point[:-1], [pairs, 2 * pairs]))
        u, v = self._squared / natural**2, self._squared / single**2
        damped = u / q**2
        power = (1 - u) ** 2 + damped
        delays, first = stretch * (1 + u) / (natural * q * power), stretch / (single * (1 + v))

        def compute_jacobian() -> Floats:
            by_natural = delays * (2 * (2 * u * (u - 1) + damped) / power - 2 * u / (1 + u) - 1)
            by_level = np.full(len(stretch), -self._unit)
            return np.vstack(
                [by_natural, delays * (2 * damped / power - 1), first * (v - 1) / (v + 1), by_level]
            )

        return self._delay + delays.sum(axis=0) + first.sum(axis=0) - point[-1] * self._unit, compute_jacobian

    def build_sections(self, point: Floats) -> tuple[Biquad, ...]:
        """Each numerator is its reversed denominator, so rounding cannot change the gain."""
        naturals, qs, singles = np.split(np.exp(point[:-1]), [self._pair_count, 2 * self._pair_count])
        sections = [Biquad(a1, 1, 0, a1) for a1 in ((singles - 1) / (singles + 1)).tolist()]
        for natural, q in sorted(zip(naturals.tolist(), qs.tolist(), strict=True)):
            poles = AnalogSection((0, 0, 1), (1, natural / q, natural**2)).to_biquad()
            sections.append(Biquad(poles.a2, poles.a1, 1, poles.a1, poles.a2))
        return tuple(sections)
