"""The codes of the verdict's own findings. Specs add a `Violation`, and structures a `StructureWarning`."""

from enum import Enum, unique


@unique
class Code(Enum):
    """The kind of a finding. Each value is its message template, whose fields are the finding's values."""

    # Faults are phrases.
    UNREALIZABLE = "{cause}"
    POLE_OUTSIDE_CIRCLE = "a pole lies outside the unit circle, at radius {radius:.{digits}g}"
    POLE_ON_CIRCLE = "a pole lies on the unit circle, so the output need not decay"
    REPEATED_POLE_ON_CIRCLE = "a repeated pole lies on the unit circle"
    ZERO_NUMERATOR = "a numerator rounds to zero, so the output is zero"
    GAIN_ERROR = "the gain at {frequency_hz:hz} is {gain_db:gain} where float64 gives {expected_db:gain}"
    COMB_GAIN_ERROR = "the comb's gain is {gain_db:gain} where float64 gives {expected_db:gain}"
    PHASE_ERROR = "the phase at {frequency_hz:hz} is {degrees:.0f}° from what float64 gives"
    RANGE_EXCEEDED = "when it runs, its values leave the range of the arithmetic"
    NOISE = "round-off noise is at {level_db:.0f} dB, above the limit of {limit_db:g} dB"
    DC_OFFSET = "rounding adds a DC offset of {level_db:.0f} dBFS, above the limit of {limit_db:g} dB"
    LIMIT_CYCLE = (
        "a limit cycle of {level_db:.0f} dBFS persists in silence, above the limit of {limit_db:g} dB"
    )
    CONSTANT_ERROR = (
        "a constant input is reproduced only within {error_lsb:,.0f} LSB, above the limit of {limit_lsb:,.0f}"
    )
    OVERFLOW_OSCILLATION = "after an overload, the output stays in an overflow limit cycle"

    # Warnings are sentences.
    UNBOUNDED_GAIN = "The gain has no bound where the filter rings, so {arithmetic.label} may overflow."
    OUTPUT_CLIPS = (
        "The gain reaches {gain_db:+.1f} dB at {frequency_hz:hz}, so a loud input clips. "
        "Keep the input below {max_input_dbfs:.1f} dBFS."
    )
    INTERNAL_CLIPPING = (
        "The gain inside the filter reaches {gain_db:+.1f} dB at {frequency_hz:hz}, so a loud input clips. "
        "Keep the input below {max_input_dbfs:.1f} dBFS."
    )
    TEST_SIGNAL_OVERFLOW = "{count:#value} overflowed on the test signals. Leave more headroom at the input."
    GAIN_CHANGED = "Optimization changed the gain at {frequency_hz:hz} by {percent:+.2g} % to meet the spec."
    UNITY_DC_LOST = "The gain at 0 Hz is {gain:.6g}. To stay at exactly 1, each filter needs a DC gain of 1."
    FLOAT32_ERROR = "{consumer} may compute in float32, where {fault}."

    # Advice is sentences.
    USE_TARGET = "It meets the spec with {names}."
    TARGET_REMOVES_WARNINGS = "Using {name} avoids this."
    TRY_FIT = "Try optimizing the coefficients, which keeps this target."
    TRY_FIT_IN = "Try optimizing the coefficients in {arithmetic.label}."
    TRY_FIT_OR_FINER_ARITHMETIC = "Try optimizing the coefficients, or finer arithmetic."
    TRY_FINER_ARITHMETIC = "Try finer arithmetic."
    TRY_FLOATING_POINT = "Try floating point."
    TRY_CASCADE = "Try the cascade structure."
    RELAX_MASK = "A wider transition band, more ripple or less attenuation would ease it."
    CHANGE_DESIGN = (
        "The design itself misses its {spec}, whatever the target. Change the filter or the {spec}."
    )
    STABILIZE = "Move the poles inside the unit circle."
    AVOID_FLOAT32 = (
        "{consumer} may compute in float32. Raise the filter's lowest frequency, lower its Q, or use a lower "
        "sample rate."
    )
