"""A chart as inline SVG. Its colours come from the page's CSS classes."""

import math
from html import escape

import numpy as np

from dspcore.arrays import Floats
from dspcore.design.mask import Span
from dspcore.units import format_frequency

_LEFT, _TOP, _RIGHT, _BOTTOM = 58, 8, 22, 26
"""Margins, in pixels."""
_PIXELS_PER_TICK = (85, 40)
FULL_SIZE, _HALF_SIZE = (960, 330), (470, 250)

type _Size = tuple[int, int]


class Chart:
    def __init__(
        self,
        title: str,
        x: Span,
        y: Span,
        size: _Size = _HALF_SIZE,
        *,
        hertz: bool = False,
        log: bool = False,
    ) -> None:
        self._title, self._x, self._y, self._size = title, x, y, size
        self._hertz, self._log = hertz, log
        self._width, self._height = size[0] - _LEFT - _RIGHT, size[1] - _TOP - _BOTTOM
        self._shapes: list[str] = []

    @classmethod
    def make_square(cls, title: str, extent: float) -> Chart:
        """Centred on the origin, with equal scales on both axes."""
        aspect = (_HALF_SIZE[0] - _LEFT - _RIGHT) / (_HALF_SIZE[1] - _TOP - _BOTTOM)
        return cls(title, (-extent * aspect, extent * aspect), (-extent, extent))

    def add_curve(self, x: Floats, y: Floats, style: str, lower: Floats | None = None) -> None:
        """With `lower`, the band between the two is filled."""
        if lower is not None:
            x, y = np.concatenate([x, x[::-1]]), np.concatenate([y, lower[::-1]])
        finite = np.isfinite(y)
        points = np.column_stack(self._to_pixels(x[finite], y[finite])).round(1)
        points = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)]
        tag, style = ("polyline", style) if lower is None else ("polygon", f"{style} band")
        self._shapes.append(
            f'<{tag} class="{style}" points="{" ".join(f"{a:g},{b:g}" for a, b in points)}"/>'
        )

    def add_box(self, x: Span, y: Span, style: str) -> None:
        (left, right), (bottom, top) = self._to_pixels(np.clip(x, *self._x), np.clip(y, *self._y))
        size = f'width="{right - left:.1f}" height="{bottom - top:.1f}"'
        self._shapes.append(f'<rect class="{style}" x="{left:.1f}" y="{top:.1f}" {size}/>')

    def add_root(self, root: complex, count: int, style: str, *, is_pole: bool) -> None:
        (x,), (y,) = self._to_pixels(np.array([root.real]), np.array([root.imag]))
        outline = "m-4-4l8 8m0-8l-8 8" if is_pole else "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0"
        self._shapes.append(f'<path class="{style}" d="M{x:.1f} {y:.1f}{outline}"/>')
        if count > 1:
            self._shapes.append(f'<text x="{x + 6:.1f}" y="{y - 6:.1f}">{count}</text>')

    def render_figure(self) -> str:
        x_ticks = self._compute_x_ticks()
        y_ticks = _compute_linear_ticks(*self._y, self._height / _PIXELS_PER_TICK[1])
        x_pixels, y_pixels = self._to_pixels(np.array(x_ticks), np.array(y_ticks))
        grid = "".join(f"M{x:.1f} 0v{self._height}" for x in x_pixels)
        grid += "".join(f"M0 {y:.1f}h{self._width}" for y in y_pixels)
        format_x = format_frequency if self._hertz else _format_tick
        baseline = _TOP + self._height + 17
        labels = [
            f'<text x="{_LEFT + x:.1f}" y="{baseline}" text-anchor="middle">{format_x(tick)}</text>'
            for tick, x in zip(x_ticks, x_pixels, strict=True)
        ] + [
            f'<text x="{_LEFT - 6}" y="{_TOP + y + 4:.1f}" text-anchor="end">{_format_tick(tick)}</text>'
            for tick, y in zip(y_ticks, y_pixels, strict=True)
        ]
        area = f'x="{_LEFT}" y="{_TOP}" width="{self._width}" height="{self._height}"'
        title = escape(self._title)
        # The inner svg clips the shapes to the frame.
        return (
            f'<figure><figcaption>{title}</figcaption>\n<svg viewBox="0 0 {self._size[0]} {self._size[1]}" '
            f'role="img" aria-label="{title}">\n<svg {area}><path class="grid" d="{grid}"/>\n'
            + "\n".join(self._shapes)
            + f'</svg>\n<rect class="frame" {area}/>{"".join(labels)}</svg></figure>'
        )

    def _to_pixels(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        (low, high), (bottom, top) = self._x, self._y
        x_pixels = np.log(x / low) / math.log(high / low) if self._log else (x - low) / (high - low)
        y_pixels = (top - np.clip(y, 2 * bottom - top, 2 * top - bottom)) / (top - bottom)
        return np.clip(x_pixels, -1, 2) * self._width, y_pixels * self._height

    def _compute_x_ticks(self) -> list[float]:
        low, high = self._x
        max_count = self._width / _PIXELS_PER_TICK[0]
        if not self._log:
            return _compute_linear_ticks(low, high, max_count)
        decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        factors = (1, 2, 5) if 2.2 * math.log10(high / low) < max_count else (1,)
        ticks = [
            tick for decade in decades for factor in factors if low <= (tick := factor * 10.0**decade) <= high
        ]
        return ticks[:: math.ceil(len(ticks) / (1.5 * max_count)) or 1]


def compute_padded_range(values: Floats, min_span: float) -> Span:
    """Return the range of the finite `values` with a margin, at least `min_span` wide."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    margin = max(0.06 * (high - low), (min_span - high + low) / 2, 1e-6 * abs(high))
    return low - margin, high + margin


def _compute_linear_ticks(low: float, high: float, max_count: float) -> list[float]:
    min_step = (high - low) / max_count
    decade = 10.0 ** math.floor(math.log10(min_step))
    step = next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= 0.8 * min_step)
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _format_tick(value: float) -> str:
    return f"{value:.7g}".replace("-", "−")
