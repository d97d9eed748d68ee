"""The input of every export writer, and the text formatting that the writers share."""

import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import groupby
from typing import Any

import numpy as np

from dspcore.arrays import Floats
from dspcore.design.design import Design
from dspcore.design.recipe import Recipe
from dspcore.filters import Biquad, DelayLine, Fir, Stability, StandaloneStage
from dspcore.filters.filter import Filter
from dspcore.realization import Realization, Verdict, realize
from dspcore.realization.quantization.ordering import find_balanced_order
from dspcore.realization.structures import realize_unit_gain
from dspcore.realization.structures.sections import RealizedSections
from dspcore.version import __version__

SOFTWARE_NAME = f"DSP Workbench {__version__}"
STANDARD_SIGN = "standard: the denominator is 1 + a1 z^-1 + a2 z^-2"
NEGATED_SIGN = "negated: the stored a1 and a2 are added, so the denominator is 1 - a1 z^-1 - a2 z^-2"

_MAX_NAME_LENGTH = 40
"""With the longest suffix, an identifier stays within the 63 significant characters of C and MATLAB."""
_TRANSLITERATIONS = str.maketrans(
    {"−": "-", "–": "-", "±": "+/-", "µ": "u", "°": " deg", "×": "x", "ß": "ss"}
)


class Multipliers(StrEnum):
    """The multipliers of a circuit: one shared by all products, or one per coefficient."""

    SHARED = "shared"
    EACH = "each"


class BitOrder(StrEnum):
    """Which bit of a byte of packed 1-bit samples is the earliest."""

    MSB_FIRST = "msb-first"
    LSB_FIRST = "lsb-first"


@dataclass(frozen=True, kw_only=True)
class Export:
    design: Design
    name: str
    """A valid identifier in C, Python and MATLAB."""
    verdict: Verdict
    """The verdict on `design` in the arithmetic of the format's consumer."""
    self_test: bool = False
    multipliers: Multipliers = Multipliers.SHARED
    tunable: bool = False
    """Whether the code has setters. `design` is then the result of `make_tunable_design`."""
    pdm: BitOrder | None = None
    """Set if the code takes packed 1-bit PDM. The first stage of `design` is then a decimating FIR filter."""

    @property
    def realization(self) -> Realization:
        return realize(self.design)

    @property
    def is_quantized(self) -> bool:
        """Whether the realized coefficients differ from the designed ones."""
        return not self.design.target.is_exact or self.design.fitted is not None

    def split_chain(
        self, has_settings: Callable[[Recipe], bool]
    ) -> Iterator[tuple[tuple[str, ...], Recipe | Export]]:
        """For a consumer that has channels, yield the chain in parts, each with its channels or () for all.

        A part is a recipe for which `has_settings`, or else a run of other members, to write as coefficients.
        Quantized coefficients belong to a channel's whole chain, which is then one part.
        """
        design = self.design
        members = [member for member in design.chain if not member.bypassed]
        if self.is_quantized or not members:
            selections: list[tuple[str, ...]] = [(name,) for name in design.channel_names] or [()]
            for channels, part in zip(selections, design.channel_designs, strict=True):
                yield channels, replace(self, design=part)
            return
        for (channels, is_named), run in groupby(members, lambda m: (m.channels, has_settings(m.recipe))):
            recipes = [member.recipe for member in run]
            if is_named:
                yield from ((channels, recipe) for recipe in recipes)
            elif len(recipes) == len(members) and not design.has_channels:
                yield channels, self
            else:
                # As given coefficients, so that no recipe adapts to this shorter chain.
                filters = dict(design.results)
                part = Design.of(*(filters[recipe] for recipe in recipes), target=design.target)
                yield channels, replace(self, design=part)

    def format_description(self, sign: str = STANDARD_SIGN) -> list[str]:
        """Return one line each for the spec, rate, target, verdict, warnings and sign convention."""
        design, verdict, common = self.design, self.verdict, self.design.common.filter
        outcome = f"{verdict.headline}; {', '.join(verdict.facts)}" if verdict.meets_spec else None
        return [
            *(f"Filter: {member.describe()}" for member in design.chain if not member.bypassed),
            f"Sample rate: {repr(design.sample_rate_hz).removesuffix('.0')} Hz",
            *[f"Output rate: {repr(common.output_rate_hz).removesuffix('.0')} Hz"] * common.is_multirate,
            f"Target: {design.describe_target()}",
            f"Verdict: {outcome or f'{verdict.headline.upper()}: ' + '; '.join(verdict.faults)}",
            *(f"Warning: {warning}" for warning in verdict.warnings),
            *[f"Sign: {sign}"]
            * bool(
                design.has_channels
                or self.realization.section_stage
                or not (self.is_only_taps or common.is_multirate)
            ),
        ]

    def format_comments(self, prefix: str, *extra_lines: str, sign: str = STANDARD_SIGN) -> list[str]:
        """Return the description, sanitized, and then `extra_lines`, as comments that start with `prefix`."""
        # Python reads an encoding declaration from the first two lines, so they contain no user text.
        lines = [f"Written by {SOFTWARE_NAME}.", ""]
        for line in self.format_description(sign):
            lines += textwrap.wrap(sanitize_comment(line), 100, subsequent_indent="  ")
        return [f"{prefix} {line}".rstrip() for line in (*lines, *[""] * bool(extra_lines), *extra_lines)]

    @property
    def section_stage(self) -> RealizedSections:
        """For a format that always has a table of sections: the realization's, or else a unit gain."""
        design = self.design
        return self.realization.section_stage or realize_unit_gain(design.target, design.sample_rate_hz)

    def reorder_sections(self) -> tuple[Biquad, ...]:
        """Order the sections for a consumer that rounds between them, with marginally stable ones last."""
        sections = self.realization.sections
        stable = tuple(section for section in sections if section.stability is Stability.STABLE)
        marginal = (section for section in sections if section.stability is not Stability.STABLE)
        return (*(stable[index] for index in find_balanced_order(stable)), *marginal)

    @property
    def is_only_taps(self) -> bool:
        """Whether the filter reduces to one array of taps, with any gains multiplied in."""
        filter = self.realization.filter
        has_others = filter.is_multirate or filter.get_stages(DelayLine)
        return filter.is_fir and bool(filter.get_stages(Fir)) and not has_others

    def combine_taps(self) -> Floats | None:
        """Return the convolution of all FIR stages, or None if there are none."""
        firs = self.realization.filter.get_stages(Fir)
        return Filter(1.0, firs).ba[0] if firs else None

    def to_arrays(self) -> dict[str, Floats]:
        """Return the coefficients, including all gain, keyed by the names that data formats share."""
        if self.is_only_taps:
            return {"taps": self.realization.filter.ba[0]}
        taps = self.combine_taps()
        return self.section_stage.to_arrays() | ({} if taps is None else {"taps": taps})

    def list_rate_stages(self) -> list[dict[str, Any]]:
        """Return a record for each stage of a filter that changes the rate, each with `up` and `down`."""
        records: list[dict[str, Any]] = []
        for segment in self.realization.filter.segments:
            records += [{"sos": [section.row for section in segment.sections]}] * bool(segment.sections)
            records += [stage.to_record() for stage in segment.get_stages(StandaloneStage)]  # type: ignore[type-abstract]
        return [{"up": 1, "down": 1} | record.get("fir_filter", record) for record in records]


def make_identifier(text: str) -> str:
    """Keep ASCII letters, digits and single underscores. Writers add a suffix, which avoids keywords."""
    name = "_".join(re.findall(r"[A-Za-z0-9]+", _strip_accents(text)))
    name = name if name[:1].isalpha() else f"iir_{name}"
    return name[:_MAX_NAME_LENGTH].rstrip("_")


def make_default_name(design: Design) -> str:
    """Return the identifier prefix to use when there is no file name."""
    is_single = not design.has_channels and len(design.active) == 1
    return make_identifier(design.active[0][0].name.lower() if is_single else "chain")


def format_positional(value: float) -> str:
    """Format at round-trip precision, with a decimal point and no exponent, for strict parsers."""
    return np.format_float_positional(value + 0.0, trim="0")


def align_columns(rows: list[list[str]]) -> list[str]:
    """Join each row's cells with commas, and right-align the columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [", ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]


def indent_lines(lines: Iterable[str], levels: int = 1) -> list[str]:
    return [f"{'    ' * levels}{line}" if line else "" for line in lines]


def join_lines(lines: list[str]) -> str:
    return "\n".join(lines) + "\n"


def _strip_accents(text: str) -> str:
    decomposed = unicodedata.normalize("NFKD", text.translate(_TRANSLITERATIONS))
    return "".join(character for character in decomposed if not unicodedata.combining(character))


def sanitize_comment(text: str) -> str:
    """Return ASCII without comment delimiters, line splices, trigraphs, or backticks (Equalizer APO code)."""
    return re.sub(r"[^ -~]|[\\`*?{}]", "_", _strip_accents(text))
