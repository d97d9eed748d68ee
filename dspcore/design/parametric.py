"""The base of the recipes that are specified by a few parameters."""

from collections.abc import Iterator
from dataclasses import Field, dataclass, fields, replace
from numbers import Real
from typing import Any, Self, Union, get_args, get_origin

import numpy as np

from dspcore.design.recipe import Recipe
from dspcore.errors import SpecError
from dspcore.filters import Biquad, Stability
from dspcore.units import format_frequency
from dspcore.validation import MAX_SAMPLE_RATE_HZ, as_real_array, validate_range, validate_type

MAX_GAIN_DB = 120.0


@dataclass(frozen=True, kw_only=True)
class SpecialRecipe(Recipe):
    def __new__(cls, **values: Any) -> Self:
        """Checks the parameters' types here, once, so that each recipe need only check their ranges."""
        for field in fields(cls):
            if field.name in values and not (field.default is None and values[field.name] is None):
                _validate_field_type(field, values[field.name])
        return super().__new__(cls)

    def with_field(self, field: str, value: Any) -> Self:
        """Return a copy with `field` set to `value`. Setting one of the `alternatives` clears the others."""
        cleared: dict[str, Any] = dict.fromkeys(self.alternatives if field in self.alternatives else ())
        return replace(self, **(cleared | {field: value}))

    def _validate_one_alternative(self) -> None:
        provided = [field for field in self.alternatives if getattr(self, field) is not None]
        if len(provided) != 1:
            names = [field.rsplit("_", 1)[0].replace("_", " ") for field in self.alternatives]
            limit = ", not both" if len(names) == 2 else ", and only one"
            raise SpecError(
                f"Specify the {' or the '.join(names)}{limit * bool(provided)}.",
                (provided or self.alternatives)[-1],
            )


def get_field_type(field: Field[Any]) -> Any:
    """Return the annotation of a dataclass field, without `| None`."""
    return get_args(field.type)[0] if get_origin(field.type) is Union else field.type


def _validate_field_type(field: Field[Any], value: object) -> None:
    field_type = get_field_type(field)
    if field_type in (int, float):
        validate_type(value, Real, field.name)
    elif field_type is bool and not (value is None or isinstance(value, Real | np.bool_)):
        validate_type(value, bool, field.name)
    elif (
        float in get_args(field_type)
        and not isinstance(value, Iterator)
        and as_real_array(value, field.name).ndim != 1
    ):
        raise SpecError(f"`{field.name}` must be a one-dimensional sequence of numbers.", field.name)


def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def round_significant(value: float, digits: int = 4) -> float:
    """Round to significant `digits`, so that computed values are as short as typed ones."""
    return float(f"{value:.{digits}g}")


def validate_range_hz(range_hz: Any, field: str, label: str) -> tuple[float, float]:
    """Return `range_hz` as two floats, after checking that they are nonnegative and increasing."""
    if not isinstance(range_hz, tuple | list | np.ndarray) or len(range_hz) != 2:
        raise SpecError(f"The {label} must be two frequencies, the lower first, got {range_hz!r}.", field)
    for end in range_hz:
        validate_range(end, 0, MAX_SAMPLE_RATE_HZ, field, f"ends of the {label}", "Hz")
    low, high = map(float, range_hz)
    if low >= high:
        ends = format_frequency(low), format_frequency(high)
        raise SpecError(f"The {label} must start below its end, but runs from {ends[0]} to {ends[1]}.", field)
    return low, high


def require_stable(section: Biquad, field: str, remedy: str) -> Biquad:
    """Raises `SpecError` if rounding to float64 made a stable section unstable."""
    if section.stability is not Stability.STABLE:
        raise SpecError(
            f"The poles are too close to the unit circle for float64 coefficients. {remedy}", field
        )
    return section
