"""The C functions that retune state-variable sections while they run.

A setter computes the target tuning of a member's sections. Each sample then moves the tuning towards it, and
derives the coefficients of `realization.structures.state_variable` from it.
"""

import math
from dataclasses import replace
from string import Template
from typing import NamedTuple

import numpy as np

from dspcore.codegen.c.program import Function, Program
from dspcore.codegen.c.syntax import format_literal, write_braces
from dspcore.codegen.export import Export, indent_lines, sanitize_comment
from dspcore.codegen.tuning import DEPTH, FREQUENCY, GAIN, Parameter, Q, TunableMember, list_tunable_members
from dspcore.datapath.target import Arithmetic

TUNED_BLOCK_NAME = "svf"
STATE_FIELD = "${name}_tuning tuning;"

_GLIDE_SECONDS = 0.005
_MIN_GLIDE_SAMPLES, _MAX_GLIDE_SAMPLES = 16, 4096


class _Setter(NamedTuple):
    name: str
    argument: str
    description: str
    factor: str
    """The name of the parameter's factor."""
    expression: str
    """The factor, from the clamped `value`. $f is the suffix of literals and of mathematical functions."""


_SETTERS = {
    FREQUENCY: _Setter("frequency", "hz", "frequency in Hz", "warped", "tan$f($radians_per_hz * value)"),
    Q: _Setter("q", "q", "Q", "damping", "1.0$f / value"),
    GAIN: _Setter("gain", "db", "gain in dB", "root_gain", "pow$f(10.0$f, value / 80.0$f)"),
    DEPTH: _Setter("depth", "db", "depth in dB", "centre_gain", "pow$f(10.0$f, value / -20.0$f)"),
}

_TYPES = """\
/* A new tuning is reached after this many samples, so that it causes no click. 1 applies it at once. */
#ifndef ${NAME}_GLIDE_SAMPLES
#define ${NAME}_GLIDE_SAMPLES ${glide_samples}U
#endif
#define ${NAME}_BAND_COUNT ${band_count}U

/* A tuning is g, k, high, band, low: (high s^2 + band s + low) / (s^2 + k s + 1), with s scaled by g. */
typedef struct {
    $T present[5];
    $T target[5];
    $T g_ratio; /* From one sample to the next. */
    uint32_t remaining; /* Samples until the target. */
} ${name}_glide;

typedef struct {
$factor_fields
} ${name}_band;

typedef struct {
    ${name}_band bands[${NAME}_BAND_COUNT];
    ${name}_glide glides[$section_count];
    uint8_t is_gliding;
    uint8_t has_started;
} ${name}_tuning;"""

_DEFINITIONS = """\
/* A NaN gives low. */
static inline $T ${name}_clamp($T value, $T low, $T high)
{
    return (value > low) ? ((value < high) ? value : high) : low;
}

/* Before the first sample there is nothing to click, so the first sample has the target tuning. */
static void ${name}_start_glide(${name}_state *state, size_t index, const $T *target)
{
    ${name}_glide *const glide = &state->tuning.glides[index];
    (void)memcpy(glide->target, target, sizeof(glide->target));
    glide->remaining = (state->tuning.has_started != 0U) ? (uint32_t)${NAME}_GLIDE_SAMPLES : 1U;
    if (glide->remaining > 1U) {
        glide->g_ratio = pow$f(target[0] / glide->present[0], 1.0$f / ($T)glide->remaining);
    }
    state->tuning.is_gliding = 1U;
}

/* Moves a section's tuning by one sample, and computes its coefficients c. x is its input. */
static void ${name}_advance_glide(${name}_state *state, size_t index, $T x)
{
    ${name}_glide *const glide = &state->tuning.glides[index];
    ${name}_svf_state *const s = &state->svf[index];
    $T *const c = state->svf_coeffs[index];
    $T *const tuning = glide->present;
    const $T previous_g = tuning[0];
    const $T previous_k = tuning[1];
    if (glide->remaining > 1U) {
        const $T fraction = 1.0$f / ($T)glide->remaining;
        tuning[0] *= glide->g_ratio;
        for (size_t n = 1U; n < 5U; n++) {
            tuning[n] += (glide->target[n] - tuning[n]) * fraction;
        }
    } else {
        (void)memcpy(glide->present, glide->target, sizeof(glide->present));
    }
    glide->remaining--;
    const $T g = tuning[0];
    const $T k = tuning[1];
    const $T scale = 1.0$f / (1.0$f + (g * (g + k)));
    const $T loss = 2.0$f * g * k * scale;
    /* Either way, rounding keeps 0 < c1 <= c2 <= 2, and so no pole leaves the unit circle. */
    if (g > 1.0$f) {
        c[1] = 2.0$f - (2.0$f * scale);
        c[0] = c[1] - loss;
    } else {
        c[0] = 2.0$f * g * g * scale;
        c[1] = c[0] + loss;
    }
    c[2] = scale * (tuning[2] + (g * (tuning[3] + (g * tuning[4]))));
    c[3] = scale * ((tuning[4] - tuning[2]) + ((tuning[3] - (k * tuning[2])) / g));
    c[4] = tuning[4];
    /* s1 is the first integrator's state times g, and that state must not change with g. */
    s->s1[0] *= g / previous_g;
    /* A resonance of amplitude x / k shrinks as k rises, or it would be released as a burst. */
    if ((k > previous_k) && (state->tuning.has_started != 0U)) {
        const $T ratio = previous_k / k;
        s->s1[0] *= ratio;
        s->s2[0] = x + ((s->s2[0] - x) * ratio);
    }
}

static void ${name}_advance_glides(${name}_state *state, $T input)
{
    $T x = input;
    state->tuning.is_gliding = 0U;
    for (size_t n = 0U; n < ${section_count}U; n++) {
        if (state->tuning.glides[n].remaining > 0U) {
            ${name}_advance_glide(state, n, x);
            state->tuning.is_gliding = 1U;
        }
        /* The next section's input, from a copy of this one's state. */
        ${name}_svf_state copy = state->svf[n];
        x = ${name}_svf(state->svf_coeffs[n], &copy, x);
    }
}"""

_STEP = """\
if (state->tuning.is_gliding != 0U) {
    ${name}_advance_glides(state, input);
}
state->tuning.has_started = 1U;"""

_PROCESS = """\
size_t first = 0U;
while ((first < length) && ((state->tuning.is_gliding != 0U) || (state->tuning.has_started == 0U))) {
    destination[first] = ${name}_step(state, source[first]);
    first++;
}
const $T *const in = &source[first];
$T *const out = &destination[first];
const size_t count = length - first;"""


def write_tuning_usage(export: Export) -> list[str]:
    return _TuningCode(export).write_usage()


def add_tuning(program: Program, export: Export) -> Program:
    """Extend a program whose state has `STATE_FIELD`, and the coefficients of `TUNED_BLOCK_NAME`."""
    code, (*declarations, state_type) = _TuningCode(export), program.declarations
    definitions = code.write_initial_tuning(), code.substitute(_DEFINITIONS), code.write_retune()
    return replace(
        program,
        includes=program.includes | {"math.h", "string.h"},
        declarations=[*declarations, code.substitute(_TYPES), state_type],
        definitions=[*program.definitions, *definitions],
        functions=[*map(_extend_function, program.functions), *map(code.write_setter, code.limits)],
    )


def _extend_function(function: Function) -> Function:
    _, signature, statements = function
    if "${name}_reset(" in signature:
        restore = "state->tuning = ${name}_designed_tuning;"
        return Function(
            "Clears the state, and restores the designed tuning.", signature, [*statements, restore]
        )
    if "${name}_step(" in signature:
        return function._replace(statements=[*_STEP.splitlines(), *statements])
    if "${name}_process(" in signature:
        return Function(
            "Filters length samples. source and destination may be the same array.",
            "void ${name}_process(${name}_state *state, const $T *source, $T *destination, size_t length)",
            [*_PROCESS.splitlines(), *statements],
        )
    return function


class _TuningCode:
    def __init__(self, export: Export) -> None:
        design = export.design
        self._members, self._arithmetic = list_tunable_members(design), design.target.arithmetic
        self._rate_hz, self._section_count = design.sample_rate_hz, len(design.filter.sections)
        self.limits: dict[Parameter, tuple[float, float]] = {}
        """Of each parameter that some member has. They include every designed value."""
        for parameter in _SETTERS:
            if values := [member.values[parameter] for member in self._members if parameter in member.values]:
                unit = self._rate_hz if parameter is FREQUENCY else 1
                self.limits[parameter] = (
                    unit * min(*parameter.limits, *values),
                    unit * max(*parameter.limits, *values),
                )

    def substitute(self, template: str) -> str:
        glide_samples = min(
            max(round(_GLIDE_SECONDS * self._rate_hz), _MIN_GLIDE_SAMPLES), _MAX_GLIDE_SAMPLES
        )
        return Template(template).safe_substitute(
            f="f" * (self._arithmetic is Arithmetic.F32),
            radians_per_hz=self._format(math.pi / self._rate_hz),
            glide_samples=glide_samples,
            band_count=len(self._members),
            section_count=self._section_count,
            factor_fields="\n".join(indent_lines(f"$T {_SETTERS[p].factor};" for p in self.limits)),
        )

    def write_usage(self) -> list[str]:
        lines, band = ["", "To retune it while it runs:"], "band, " * (len(self._members) > 1)
        for parameter, (low, high) in self.limits.items():
            setter = _SETTERS[parameter]
            call = f"${{name}}_set_{setter.name}(&state, {band}{setter.argument});"
            lines.append(f"  {call}  clamped to [{low:g}, {high:g}]")
        for index, member in enumerate(self._members if band else ()):
            names = ", ".join(_SETTERS[parameter].name for parameter in member.values)
            lines.append(f"  band {index}: {sanitize_comment(member.name).replace('$', '_')} ({names})")
        return [*lines, "Link with -lm. Do not let a setter and the filter interrupt each other."]

    def write_initial_tuning(self) -> str:
        bands = [
            self._format_array(
                [p.compute_factor(member.values[p]) if p in member.values else 1 for p in self.limits]
            )
            + ","
            for member in self._members
        ]
        rows = np.zeros((self._section_count, 5))
        for member in self._members:
            rows[member.first_row :][: len(member.tunings)] = member.tunings
        tunings = map(self._format_array, rows.tolist())
        glides = [
            f"{{{tuning}, {self._format_array([0] * 5)}, {self._format(1)}, 0U}}," for tuning in tunings
        ]
        fields = ["{", *indent_lines(bands), "},", "{", *indent_lines(glides), "},", "0U,", "0U,"]
        return "\n".join(write_braces("static const ${name}_tuning ${name}_designed_tuning =", fields, ";"))

    def write_retune(self) -> str:
        statements = ["const ${name}_band *const p = &state->tuning.bands[band];"]
        for band, member in enumerate(self._members):
            calls = []
            for index, constants in enumerate(member.constants.tolist(), member.first_row):
                numbers = [
                    f"{self._write_product(member, column, value)}," for column, value in enumerate(constants)
                ]
                calls += write_braces(f"const $T target{index}[5] =", numbers, ";")
                calls.append(f"${{name}}_start_glide(state, {index}U, target{index});")
            statements += write_braces(f"if (band == {band}U)", calls) if len(self._members) > 1 else calls
        signature = "void ${name}_retune(${name}_state *state, size_t band)"
        return Function(
            "Starts a band's sections towards its parameters.", signature, statements
        ).write_definition("static")

    def write_setter(self, parameter: Parameter) -> Function:
        setter, has_bands = _SETTERS[parameter], len(self._members) > 1
        band, (low, high) = "band" if has_bands else "0U", self.limits[parameter]
        stored = f"state->tuning.bands[{band}].{setter.factor}"
        limits = f"{self._format(low)}, {self._format(high)}"
        parameters = f"${{name}}_state *state, {'size_t band, ' * has_bands}$T {setter.argument}"
        statements = [
            f"const $T value = ${{name}}_clamp({setter.argument}, {limits});",
            f"const $T factor = {self.substitute(setter.expression)};",
            "/* A repeated value must not restart the glide, or that would never end. */",
            *write_braces(
                f"if ({stored} != factor)", [f"{stored} = factor;", f"${{name}}_retune(state, {band});"]
            ),
        ]
        return Function(
            f"Sets the {setter.description}{' of a band' * has_bands}, from {low:g} to {high:g}.",
            f"void ${{name}}_set_{setter.name}({parameters})",
            write_braces("if (band < ${NAME}_BAND_COUNT)", statements) if has_bands else statements,
        )

    def _write_product(self, member: TunableMember, column: int, constant: float) -> str:
        powers = {f"p->{_SETTERS[p].factor}": powers[column] for p, powers in member.powers.items()}
        literal = self._format(float(f"{constant:.12g}"))
        factors = [name for name, power in powers.items() for _ in range(power)]
        divisors = [name for name, power in powers.items() for _ in range(-power)]
        product = " * ".join([literal] * (literal != self._format(1) or not factors) + factors)
        return " / ".join([product, *divisors])

    def _format(self, value: float) -> str:
        return format_literal(float(value), self._arithmetic)

    def _format_array(self, values: list[float]) -> str:
        return f"{{{', '.join(map(self._format, values))}}}"
