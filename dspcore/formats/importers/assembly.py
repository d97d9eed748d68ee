"""Conversion of a file's variables to the stages of one filter.

Names and shapes only propose filters. `candidates` tests each proposal's possible layouts: a single plausible
one is used, several raise a question, and none is an error.
"""

import math
from dataclasses import replace
from functools import cached_property

from dspcore.errors import DspError
from dspcore.filters import DelayLine, Stage
from dspcore.formats.importers.candidates import Candidate, Evidence, find_best_candidates, select_candidate
from dspcore.formats.importers.context import (
    ImportContext,
    make_zero_numerator_error,
    quote_excerpt,
    validate_count,
    validate_value_count,
)
from dspcore.formats.importers.gains import apply_matching_gain, apply_scale_values
from dspcore.formats.importers.grouping import GAINS, FilterVariables, group_by_name, group_by_shape
from dspcore.formats.importers.layouts import (
    list_array_candidates,
    list_polynomial_candidates,
    make_labelled_candidate,
)
from dspcore.formats.importers.result import LAYOUTS, Topic, WarningCode
from dspcore.formats.importers.roots import (
    build_named_root_stages,
    build_packed_root_stages,
    has_packed_roots,
)
from dspcore.formats.importers.transfer_functions import build_parallel_stages, merge_gains
from dspcore.formats.importers.variables import Content, Variable
from dspcore.formats.importers.word_formats import decode_words
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.units import format_count

_ALL_FILTERS = "all"
_MAX_FILTER_COUNT = 64
_MAX_LISTED_NAME_COUNT = 6
_MAX_NAME_LENGTH = 255


def assemble_stages(
    variables: list[Variable],
    context: ImportContext,
    *,
    is_parallel: bool = False,
    in_series: bool = False,
    is_program: bool = False,
) -> list[Stage]:
    """With `is_parallel`, rows are parallel branches. With `in_series`, all filters are cascaded.

    A repeated b0 starts the next section or, with `is_program`, another filter.
    """
    validate_value_count(sum(variable.values.size for variable in variables))
    rates, shifts = (
        _get_setting_values(variables, content) for content in (Content.RATE, Content.POST_SHIFT)
    )
    if len(rates) == 1 and context.stated_rate_hz is None and rates[0] > 0:
        context.stated_rate_hz = rates[0]
    if len(shifts) == 1 and shifts[0] in range(-8, 32) and context.stated.fir_post_shift is None:
        context.stated = replace(context.stated, post_shift=int(shifts[0]))
    delay_lines = [
        line
        for variable in variables
        if variable.content is Content.DELAY_LINES
        for line in _parse_delay_lines(variable)
    ]
    by_name = {variable.name: variable for variable in variables}
    # This program's MAT-files and NumPy archives hold the sections and the taps of one chain.
    in_series |= {"taps", "description"} <= by_name.keys()
    if "direct" in by_name and "sections" in by_name:
        rows = by_name["sections"].get_real_values().tolist() if by_name["sections"].values.size else []
        if rows and len(rows[0]) != 6:
            raise DspError(f"A parallel section must have 6 values, b0 b1 b2 a0 a1 a2, got {len(rows[0])}.")
        fir = by_name["direct"].get_real_values().ravel().tolist()
        return [
            *build_parallel_stages([(fir, [1.0]), *((row[:3], row[3:]) for row in rows)], context),
            *delay_lines,
        ]

    settings = (Content.RATE, Content.POST_SHIFT, Content.DELAY_LINES)
    variables = [
        decode_words(variable, context) for variable in variables if variable.content not in settings
    ]
    proposals = _propose_filters(variables, context, is_program)
    if delay_lines and not proposals:
        context.summary[Topic.LAYOUT] = format_count(len(delay_lines), "delay line")
        return list(delay_lines)
    selected = _select_proposals(proposals, variables, context, in_series)
    stages = [
        stage
        for proposal in selected
        for stage in proposal.build_stages(is_parallel=is_parallel, in_series=in_series)
    ]
    if len(selected) > 1:
        context.summary[Topic.LAYOUT] = (
            f"{len(selected)} filters in series; the last has {context.summary[Topic.LAYOUT]}"
        )
    used = {variable for proposal in proposals for variable in proposal.group.variables}
    gains = [variable for variable in variables if variable.content in GAINS]
    if in_series:
        # MATLAB lists an output gain after the sections.
        for gain in (variable for variable in gains if variable not in used and not variable.stem):
            stages = apply_scale_values(stages, gain, context)
    elif not context.is_gain_resolved:
        stages = apply_matching_gain(stages, gains, context)
    if delay_lines:
        context.summary[Topic.LAYOUT] += f", and {format_count(len(delay_lines), 'delay line')}"
    return [*stages, *delay_lines]


class _Proposal:
    """The variables of a possible filter, and their candidate layouts."""

    def __init__(self, group: FilterVariables, context: ImportContext) -> None:
        self.group, self._context = group, context
        self.array = group.array or group.parts.get(group.form or Content.SOS)
        self._has_roots = group.form in (Content.POLES, Content.ZPK)
        self._may_have_roots = group.array is not None and has_packed_roots(group.array)

    @cached_property
    def candidates(self) -> list[Candidate]:
        group, context = self.group, self._context
        if group.labelled:
            return [_make_group_candidate(group, context)]
        if group.form is Content.NUMERATOR:
            b, a = group.parts[Content.NUMERATOR], group.parts[Content.DENOMINATOR]
            return list_polynomial_candidates(b, a, context, is_named=group.is_named)
        if self.array is None:
            raise DspError(f"An array of the filter {quote_excerpt(group.name)} is empty.")
        return list_array_candidates(self.array, context)

    @cached_property
    def is_plausible(self) -> bool:
        """Whether it has a layout that could be used without a question."""
        try:
            return self._has_roots or self._may_have_roots or bool(find_best_candidates(self.candidates))
        except DspError:
            return False

    @property
    def is_program_state(self) -> bool:
        """Whether it is a program's working variables b0, b1...: computed, incomplete or a pass-through."""
        if not self.group.labelled or not self.is_plausible:
            return bool(self.group.labelled)
        candidate = self.candidates[0]
        return bool(candidate.fault) or not any(any((*b[1:], *a[1:])) for b, a in candidate.ratios)

    def build_stages(self, *, is_parallel: bool, in_series: bool) -> list[Stage]:
        group, context = self.group, self._context
        for warning in filter(None, (variable.warning for variable in group.variables)):
            context.warn(WarningCode.WORD_OVERFLOW, warning)
        if group.form is Content.POLES:
            return build_named_root_stages(group, context)
        if self.array and (self._has_roots or (self._may_have_roots and self._is_read_as_roots())):
            return build_packed_root_stages(self.array, context)
        label = self.array.label if self.array else "the coefficients"
        candidate = select_candidate(self.candidates, label, context)
        if any(variable.was_float32 for variable in group.variables) or candidate.was_float32:
            context.summary[Topic.SCALE], context.is_quantized = "float32 bit patterns", True
        if is_parallel:
            return build_parallel_stages(candidate.ratios, context)
        stages = candidate.build_stages()
        if group.form is Content.NUMERATOR:
            # MATLAB's headers give each section's gain a row of its own.
            if gains := sum(not any((*b[1:], *a[1:])) for b, a in candidate.ratios):
                context.resolve_gain(f"{format_count(gains, 'row')} of gain, multiplied into the sections")
            stages = merge_gains(stages)
        # If the file also has zeros and poles, k belongs to them.
        gain = group.parts.get(Content.SCALE) or (
            None if Content.POLES in group.parts else group.parts.get(Content.GAIN)
        )
        if gain and (group.form is Content.SOS or in_series or (group.labelled and gain.values.size > 1)):
            return apply_scale_values(stages, gain, context)
        return stages

    def _is_read_as_roots(self) -> bool:
        """Three rows of five or six real numbers may be sections too."""
        try:
            others = find_best_candidates(self.candidates)
        except DspError:
            others = []
        default = (
            "zpk" if not others else others[0].layout if others[0].evidence >= Evidence.PATTERN else None
        )
        options = {name: LAYOUTS[name] for name in ("zpk", *(candidate.layout for candidate in others))}
        cause = "The array may hold sections, or zeros, poles and gain."
        return self._context.choose("layout", "Layout", options, default, cause) == "zpk"


def _propose_filters(variables: list[Variable], context: ImportContext, is_program: bool) -> list[_Proposal]:
    """Return the file's possible filters. Complete, named filters take precedence over other arrays."""
    groups, ungrouped = group_by_name(variables)
    if is_program:
        groups = [part for group in groups for part in group.split_at_repeats()]
    others = group_by_shape(ungrouped)
    validate_count(len(groups), _MAX_FILTER_COUNT, "filters")
    validate_count(len(others), 4 * _MAX_FILTER_COUNT, "separate arrays")
    named = _remove_duplicates([_Proposal(group, context) for group in groups])
    arrays = _remove_duplicates([_Proposal(group, context) for group in others])
    if complete := [proposal for proposal in named if not proposal.is_program_state]:
        if unused := sum(variable.values.size for variable in ungrouped if not variable.name):
            context.warn(
                WarningCode.OMITTED,
                f"Omitted, since they have no name or heading: {format_count(unused, 'value')}.",
            )
        taps = [
            proposal
            for proposal in arrays
            if proposal.array and proposal.array.suggests_taps and proposal.is_plausible
        ]
        order = {variable: index for index, variable in enumerate(variables)}
        return sorted([*complete, *taps], key=lambda item: min(order[v] for v in item.group.variables))
    likely = [
        proposal
        for proposal in arrays
        if proposal.is_plausible or not proposal.array or proposal.array.suggests_coefficients
    ]
    if named and not any(proposal.is_plausible for proposal in arrays):
        return [proposal for proposal in named if proposal.is_plausible] or named
    if likely and len(likely) < len(arrays):
        names = [
            proposal.array.label
            for proposal in arrays
            if proposal not in likely and proposal.array and not proposal.array.error
        ]
        if names:
            context.warn(
                WarningCode.OMITTED,
                f"Omitted, since they give no plausible filter: {', '.join(names[:_MAX_LISTED_NAME_COUNT])}.",
            )
    return likely or (arrays if len(arrays) == 1 or "pick" in context.options.answers else [])


def _remove_duplicates(proposals: list[_Proposal]) -> list[_Proposal]:
    """Remove duplicates, since a program often copies its coefficients between variables."""
    if not any(proposal.group.labelled for proposal in proposals):
        return proposals
    unique: dict[object, _Proposal] = {}
    for proposal in proposals:
        key = tuple((variable.values.tobytes(), str(variable.error)) for variable in proposal.group.variables)
        unique.setdefault(key, proposal)
    return list(unique.values())


def _select_proposals(
    proposals: list[_Proposal], variables: list[Variable], context: ImportContext, in_series: bool
) -> list[_Proposal]:
    if not proposals:
        for variable in variables:
            if variable.error and variable.values.size:
                raise variable.error
        if variables and all(
            variable.suggests_coefficients and not variable.values.any() for variable in variables
        ):
            raise make_zero_numerator_error(variables[0].label, are_words=bool(variables[0].word_bits))
        arrays = [variable for variable in variables if variable.values.size > 1 and variable.values.any()]
        shapes = [(variable.label, *variable.values.shape) for variable in arrays[:_MAX_LISTED_NAME_COUNT]]
        listing = ", ".join(f"{label} ({rows} by {columns})" for label, rows, columns in shapes)
        cause = f"No plausible filter was found in {listing}." if shapes else "No coefficients were found."
        raise ContentError(
            ErrorCode.NO_FILTER,
            f"{cause} Expected second-order sections, b and a, taps, or zeros, poles and gain, as numbers "
            "rather than as program statements that compute or apply them.",
            value=shapes,
        )
    if len(proposals) == 1:
        return proposals
    names = [proposal.group.name[:_MAX_NAME_LENGTH] for proposal in proposals]
    if len({*names, _ALL_FILTERS, ""}) < len(names) + 2:
        keys = {str(index): name or f"array {index}" for index, name in enumerate(names, 1)}
    else:
        keys = {name: name for name in names}
    options = keys | {_ALL_FILTERS: "All of them, in series"}
    cause = f"The file holds {len(proposals)} arrays or filters."
    answer = context.choose("pick", "Filter", options, _ALL_FILTERS if in_series else None, cause)
    return proposals if answer == _ALL_FILTERS else [proposals[list(keys).index(answer)]]


def _make_group_candidate(group: FilterVariables, context: ImportContext) -> Candidate:
    """A repeated label starts another section."""
    columns: dict[str, list[float]] = {}
    for label, variable in group.labelled:
        columns.setdefault(label, []).extend(variable.get_real_values().ravel().tolist())
    word_bits = group.labelled[0][1].word_bits
    flat = decode_words(
        Variable.from_values("", [value for column in columns.values() for value in column], word_bits),
        context,
    )
    values = iter(flat.values.ravel().tolist())
    columns = {label: [next(values) for _ in column] for label, column in columns.items()}
    candidate = replace(
        make_labelled_candidate(columns, flat.word_bits, context), was_float32=flat.was_float32
    )
    if any(variable.name.lstrip().startswith("-") for _, variable in group.labelled):
        return replace(candidate, sign="negated", sign_origin="as the headings say")
    return candidate


def _get_setting_values(variables: list[Variable], content: Content) -> list[float]:
    """Return the distinct values of a setting. A column may repeat its value in every row."""
    arrays = [variable.values.real for variable in variables if variable.content is content]
    return list({float(value) for array in arrays for value in array.flat if math.isfinite(value)})


def _parse_delay_lines(variable: Variable) -> list[DelayLine]:
    rows = variable.get_real_values().tolist()
    if any(len(row) != 6 or not row[0].is_integer() for row in rows):
        raise DspError(
            "A delay line must be a row of samples (an integer), gain, feedforward, feedback, tuned, allpass."
        )
    return [
        DelayLine(
            delay_samples=int(samples),
            gain=gain,
            feedforward=feedforward,
            feedback=feedback,
            allpass=allpass if tuned else None,
        )
        for samples, gain, feedforward, feedback, tuned, allpass in rows
    ]
