"""A Python module and a MATLAB script: the coefficients, and a function that applies them."""

from collections.abc import Iterator
from fractions import Fraction
from operator import attrgetter

import numpy as np

from dspcore.arrays import Floats
from dspcore.codegen.export import Export, align_columns, indent_lines, join_lines
from dspcore.filters import DelayLine, Fir, RateStage
from dspcore.filters.filter import Filter
from dspcore.formats.exporters.format import Format, Group

_ARRAY_COMMENTS = {
    "sos": "Sections in series, one per row: b0 b1 b2 a0 a1 a2.",
    "direct": "The FIR part, which is added to the branches.",
    "sections": "Branches whose outputs are summed, one per row: b0 b1 b2 a0 a1 a2.",
    "b": "The numerator, from b0 up.",
    "a": "The denominator, from a0 up.",
    "taps": "The taps of an FIR filter, from the first up.",
    "even": "The allpass branch of a halfband filter that takes the even samples, as sections in series.",
    "odd": "The branch that takes the odd samples.",
    "delay_lines": "Delay lines that follow, one per row: samples gain feedforward feedback tuned allpass.",
}
get_delay_line_fields = attrgetter("delay_samples", "gain", "feedforward", "feedback")
DELAY_LINE_EQUATION = (
    "A delay line is gain (1 + feedforward D) / (1 - feedback D). D is z^-samples,",
    "times (allpass + z^-1) / (1 + allpass z^-1) if it is tuned.",
)

# Keyed by the name of the first array.
_PYTHON_FILTER_CALLS = {
    "sos": "signal.sosfilt(sos, x, axis=0)",
    "direct": (
        "signal.lfilter(direct, 1, x, axis=0) + sum(signal.sosfilt(row, x, axis=0) for row in sections)"
    ),
    "b": "signal.lfilter(b, a, x, axis=0)",
}

_PYTHON_DELAY_LINE = '''

def _delay_line(x, samples, gain, feedforward, feedback, tuned, allpass):
    """Process one delay length per iteration, so that a long delay is no slower."""
    length = int(samples)
    stored = np.zeros((length + len(x), *x.shape[1:]))
    tuner = np.zeros((1, *x.shape[1:]))
    y = np.empty(x.shape)
    for start in range(0, len(x), length):
        stop = min(start + length, len(x))
        delayed = stored[start:stop]
        if tuned:
            delayed, tuner = signal.lfilter([allpass, 1], [1, allpass], delayed, axis=0, zi=tuner)
        fed = x[start:stop] + feedback * delayed
        stored[start + length : stop + length] = fed
        y[start:stop] = gain * (fed + feedforward * delayed)
    return y'''

# MATLAB and Octave share no syntax for a function in a script, so the filter is a function handle.
# Each loop iteration wraps the previous handle.
_MATLAB_FILTER_CALLS = {
    "sos": """\
{name} = @(x) x;
for row = sos.'
    {name} = @(x) filter(row(1:3), row(4:6), {name}(x));
end
clear row""",
    "direct": """\
{name} = @(x) filter(direct, 1, x);
for row = sections.'
    {name} = @(x) {name}(x) + filter(row(1:3), row(4:6), x);
end
clear row""",
    "b": "{name} = @(x) filter(b, a, x);",
    "taps": "{name} = @(x) filter(taps, 1, x);",
}

_MATLAB_DELAY_LINES = """\
% filter() multiplies by every zero of a delay, so a long one is slow here.
for row = delay_lines.'
    undelayed = [1, row(6), zeros(1, row(1))];
    delayed = [zeros(1, row(1)), row(6) + ~row(5), row(5)];
    {name} = @(x) filter(row(2) * (undelayed + row(3) * delayed), undelayed - row(4) * delayed, {name}(x));
end
clear row undelayed delayed"""

_PYTHON_RESAMPLE = '''

def _resample(x, taps, up, down):
    """Insert up - 1 zeros after each sample, filter, and keep every down-th sample."""
    return signal.upfirdn(np.pad(taps, (0, up)), x, up, down, axis=0)[: -(-len(x) * up // down)]'''

_PYTHON_STEPS = {
    "sos": "y = signal.sosfilt({0}, y, axis=0)",
    "taps": "y = _resample(y, {0}, {up}, {down})",
    "even": "y = _resample(y, [{up}], {up}, 1)\n"
    "y = (signal.sosfilt({0}, y, axis=0) + signal.sosfilt({1}, y, axis=0))[::{down}] / 2",
    "delay_lines": "y = _delay_line(y, *{0}[0])",
}

_MATLAB_RESAMPLE = """\
% resample_by inserts up - 1 zeros after each sample, filters, and keeps every down-th sample.
keep = @(x, down) x(1:down:end, :);
interleave = @(parts) reshape(permute(cat(3, parts{{:}}), [3, 1, 2]), [], size(parts{{1}}, 2));
phase = @(x, taps, up, p) filter([taps(p:up:end), 0], 1, x, [], 1);
phases = @(x, taps, up) arrayfun(@(p) phase(x, taps, up, p), 1:up, 'UniformOutput', false);
resample_by = @(x, taps, up, down) keep(interleave(phases(x, taps, up)), down);
{name} = @(x) reshape(x, [], size(x, 2) ^ (size(x, 1) > 1));"""

_MATLAB_SECTIONS = """\
for row = {0}.'
    {name} = @(x) filter(row(1:3), row(4:6), {name}(x), [], 1);
end"""

_MATLAB_STEPS = {
    "sos": _MATLAB_SECTIONS,
    "taps": "{name} = @(x) resample_by({name}(x), {0}, {up}, {down});",
    "even": "\n".join(
        [
            "[first, second] = deal(@(x) x);",
            _MATLAB_SECTIONS.format("{0}", name="first"),
            _MATLAB_SECTIONS.format("{1}", name="second"),
            "halfband = @(x) keep(first(x) + second(x), {down}) / 2;",
            "{name} = @(x) halfband(resample_by({name}(x), {up}, {up}, 1));",
        ]
    ),
    "delay_lines": _MATLAB_DELAY_LINES.replace("delay_lines", "{0}"),
}


def _list_steps(
    export: Export, templates: dict[str, str], name: str = ""
) -> tuple[dict[str, Floats], list[str]]:
    """The numbered arrays of a filter that changes the rate, and the lines of code that apply them."""
    arrays, lines = dict[str, Floats](), list[str]()
    for number, (ratio, step) in enumerate(_generate_step_arrays(export.realization.filter), 1):
        numbered = {f"{key}_{number}": values for key, values in step.items()}
        arrays |= numbered
        code = templates[next(iter(step))].format(
            *numbered, up=ratio.numerator, down=ratio.denominator, name=name
        )
        lines += code.splitlines()
    return arrays, lines


def _generate_step_arrays(filter: Filter) -> Iterator[tuple[Fraction, dict[str, Floats]]]:
    for segment in filter.segments:
        if segment.sections:
            yield Fraction(1), {"sos": np.array([section.row for section in segment.sections])}
        for line in segment.get_stages(DelayLine):
            yield Fraction(1), {"delay_lines": np.array([_get_delay_line_row(line)], np.float64)}
        for fir in segment.get_stages(Fir):
            yield Fraction(1), {"taps": fir.coefficients}
        for stage in segment.get_stages(RateStage):  # type: ignore[type-abstract]
            yield stage.ratio, stage.to_arrays()


def _get_delay_line_row(line: DelayLine) -> tuple[float, ...]:
    return (*get_delay_line_fields(line), line.allpass is not None, line.allpass or 0)


def _describe_array(name: str) -> str:
    return _ARRAY_COMMENTS[name.rstrip("0123456789").rstrip("_")]


def _list_rates(export: Export) -> list[str]:
    filter = export.realization.filter
    return [
        f"fs = {filter.sample_rate_hz!r}",
        *[f"output_fs = {filter.output_rate_hz!r}"] * filter.is_multirate,
    ]


def _collect_arrays(export: Export) -> dict[str, Floats]:
    rows = list(map(_get_delay_line_row, export.realization.delay_lines))
    return export.to_arrays() | ({"delay_lines": np.array(rows, np.float64)} if rows else {})


def _list_notes(export: Export) -> list[str]:
    notes = list(DELAY_LINE_EQUATION) if export.realization.delay_lines else []
    if not export.design.target.is_exact:
        notes.append("The coefficients are the target's rounded ones, but this code runs them in float64.")
    return notes


def _format_rows(values: Floats) -> list[str]:
    """Return one line per matrix row or vector element."""
    return (
        align_columns([list(map(repr, row)) for row in values.reshape(len(values), -1).tolist()])
        if values.size
        else []
    )


def _write_python(export: Export) -> str:
    lines = export.format_comments("#", *_list_notes(export))
    lines += ["", "import numpy as np", "from scipy import signal", "", *_list_rates(export)]
    is_multirate = export.realization.filter.is_multirate
    arrays, body = _list_steps(export, _PYTHON_STEPS) if is_multirate else (_collect_arrays(export), [])
    for name, values in arrays.items():
        lines += ["", f"# {_describe_array(name)}", *_write_python_array(name, values)]
    body.insert(0, f"y = {_PYTHON_FILTER_CALLS.get(next(iter(arrays)), 'np.asarray(x, float)')}")
    if "taps" in arrays:
        body.append("y = signal.convolve(y, taps.reshape(-1, *[1] * (y.ndim - 1)))[: len(y)]")
    if "delay_lines" in arrays:
        body += ["for row in delay_lines:", "    y = _delay_line(y, *row)"]
    lines += [_PYTHON_DELAY_LINE] * bool(export.realization.delay_lines) + [_PYTHON_RESAMPLE] * is_multirate
    docstring = '"""Filter x, shaped (frames,) or (frames, channels), from rest."""'
    lines += ["", "", f"def {export.name}_filter(x):", *indent_lines([docstring, *body, "return y"])]
    return join_lines(lines)


def _write_python_array(name: str, values: Floats) -> list[str]:
    rows = [f"    [{row}]," if values.ndim == 2 else f"    {row}," for row in _format_rows(values)]
    return [f"{name} = np.array([", *rows, "])"]


def _write_matlab(export: Export) -> str:
    function = f"{export.name}_filter"
    lines = [
        *export.format_comments("%", *_list_notes(export)),
        "",
        *(f"{line};" for line in _list_rates(export)),
    ]
    is_multirate = export.realization.filter.is_multirate
    arrays, steps = (
        _list_steps(export, _MATLAB_STEPS, function) if is_multirate else (_collect_arrays(export), [])
    )
    for name, values in arrays.items():
        rows = [f"    {row};" for row in _format_rows(values)]
        closing = "];" if values.ndim == 2 else "].';"
        lines += [
            "",
            f"% {_describe_array(name)}",
            *([f"{name} = [", *rows, closing] if rows else [f"{name} = [];"]),
        ]
    lines += ["", f"% y = {function}(x) filters a vector, or each column of a matrix, from rest."]
    if is_multirate:
        cleanup = "clear keep interleave phase phases resample_by first second halfband row"
        return join_lines([*lines, _MATLAB_RESAMPLE.format(name=function), *steps, cleanup])
    first_name, *other_names = arrays
    lines.append(_MATLAB_FILTER_CALLS[first_name].format(name=function))
    if "taps" in other_names:
        lines.append(f"{function} = @(x) filter(taps, 1, {function}(x));")
    if export.realization.delay_lines:
        lines.append(_MATLAB_DELAY_LINES.format(name=function))
    return join_lines(lines)


PYTHON = Format(
    name="python",
    title="Python",
    group=Group.SCRIPTS,
    suffix=".py",
    summary="A module with the coefficients as NumPy arrays, and a function that filters with SciPy.",
    write=_write_python,
    supports_rate_change=True,
    supports_delay_lines=True,
    uses_name=True,
)
MATLAB = Format(
    name="matlab",
    title="MATLAB and Octave",
    group=Group.SCRIPTS,
    suffix=".m",
    summary="A script that sets the coefficients and a function handle that filters. It needs no toolbox.",
    write=_write_matlab,
    supports_rate_change=True,
    supports_delay_lines=True,
    uses_name=True,
)
