"""A signal-flow graph as symbols on a grid, which a window or a report can draw.

x counts columns from 0, where the input comes in, to `width`, where the output leaves. y runs from -1 at the
top to 1 at the bottom, and both ends are at 0.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

Point = tuple[float, float]

SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MAX_DRAWN_TAP_COUNT = 64


class Multiplier(NamedTuple):
    """A straight wire with a gain halfway. The name and the sign are those of the coefficient table."""

    start: Point
    stop: Point
    name: str
    value: float


@dataclass
class FlowGraph:
    """Each wire lists its points in the direction of the signal."""

    width: float
    wires: list[Sequence[Point]] = field(default_factory=list)
    gains: list[Multiplier] = field(default_factory=list)
    adders: list[Point] = field(default_factory=list)
    minus_signs: list[Point] = field(default_factory=list)
    nodes: list[Point] = field(default_factory=list)
    boxes: list[tuple[Point, str]] = field(default_factory=list)
    """Delays and quantizers."""
    labels: list[tuple[Point, str]] = field(default_factory=list)

    def add_wire(self, *points: Point) -> None:
        self.wires.append(points)

    def add_gain(self, start: Point, stop: Point, name: str, value: float) -> None:
        self.gains.append(Multiplier(start, stop, name, value))

    def add_minus_sign(self, adder: Point) -> None:
        """Mark the input that enters `adder` from below as subtracted."""
        self.minus_signs.append(adder)

    def find_inputs(self, point: Point) -> Iterator[Point]:
        """Yield the start of each horizontal or vertical segment that ends at `point` or passes it."""
        segments = [segment for wire in self.wires for segment in pairwise(wire)]
        for start, stop in (*segments, *((gain.start, gain.stop) for gain in self.gains)):
            ranges = zip(start, stop, point, strict=True)
            if start != point and all(min(a, b) <= value <= max(a, b) for a, b, value in ranges):
                yield start

    def add_delay(self, centre: Point, samples: int = 1, suffix: str = "") -> None:
        self.boxes.append((centre, f"z{str(-samples).translate(SUPERSCRIPTS)}{suffix}"))

    def append_quantizer(self) -> FlowGraph:
        """For a block whose feedback keeps the bits that its output drops."""
        self.add_wire((self.width, 0), (self.width + 0.5, 0))
        self.boxes.append(((self.width + 0.2, 0), "Q"))
        self.width += 0.5
        return self


def make_direct_form_graph(feedforward: Sequence[float], feedback: Sequence[float]) -> FlowGraph:
    """Delayed inputs along the top, the running sum through the middle, and delayed outputs back below.

    `feedback` is -a1, -a2, ... Trailing zeros and the middle of a long FIR filter are omitted.
    """
    feedforward, feedback = np.trim_zeros(feedforward, "b") or [0.0], np.trim_zeros(feedback, "b")
    skipped_count = (
        len(feedforward) - _MAX_DRAWN_TAP_COUNT
        if len(feedforward) > _MAX_DRAWN_TAP_COUNT + 1 and not feedback
        else 0
    )
    gap = _MAX_DRAWN_TAP_COUNT // 2
    feedforward = [*feedforward[:gap], *feedforward[gap + skipped_count :]]
    tap_count = max(len(feedforward), len(feedback) + 1)
    graph, columns, summed = FlowGraph(tap_count + 0.25), [0.25 + tap for tap in range(tap_count)], set()
    graph.add_wire((0, 0), (0.06, 0), (0.06, -1), (columns[len(feedforward) - 1], -1))
    graph.add_wire((columns[0], 0), (graph.width, 0))
    for tap, value in enumerate(feedforward):
        if value or not tap:
            name = f"b{tap + skipped_count * (tap >= gap)}"
            graph.add_gain((columns[tap], -1), (columns[tap], 0), name, value)
            summed.add(tap)
        if skipped_count and tap == gap:
            graph.boxes.append(((columns[tap] - 0.5, -1), f"{skipped_count:,} more"))
        elif tap:
            graph.add_delay((columns[tap] - 0.5, -1))
    if feedback:
        end = graph.width - 0.08
        graph.add_wire((end, 0), (end, 1), (columns[tap_count - len(feedback)], 1))
        graph.nodes.append((end, 0))
    for tap, value in zip(range(tap_count - 1, 0, -1), feedback, strict=False):
        graph.add_delay((columns[tap] + 0.5, 1))
        if value:
            graph.add_gain((columns[tap], 1), (columns[tap], 0), f"a{tap_count - tap}", -value)
            graph.add_minus_sign((columns[tap], 0))
            summed.add(tap)
    graph.adders += [(columns[tap], 0) for tap in summed - {0}]
    return graph


def make_gain_graph(gain: float) -> FlowGraph:
    return FlowGraph(1, gains=[Multiplier((0, 0), (1, 0), "gain", gain)])
