"""Grouping of a file's variables into possible filters, by name or else by shape."""

from dataclasses import dataclass, field, replace

import numpy as np

from dspcore.formats.importers.plausibility import is_symmetric
from dspcore.formats.importers.variables import Content, Variable, parse_coefficient_label

GAINS = (Content.GAIN, Content.SCALE)
_POLYNOMIALS = (Content.NUMERATOR, Content.DENOMINATOR)


@dataclass(eq=False)
class FilterVariables:
    """One possible filter: `parts` by their content, coefficients `labelled` b0, b1..., or one `array`."""

    name: str
    parts: dict[Content, Variable] = field(default_factory=dict)
    labelled: list[tuple[str, Variable]] = field(default_factory=list)
    array: Variable | None = None
    is_named: bool = True
    """False for a numerator and a denominator that were paired by their shapes."""

    @property
    def form(self) -> Content | None:
        """The most accurate representation for which all the variables are present."""
        parts = {
            content for content, variable in self.parts.items() if variable.values.size or variable.error
        }
        poles = self.parts.get(Content.POLES)
        has_roots = poles is not None and (
            Content.ZEROS in self.parts
            or np.iscomplexobj(poles.values)
            or (poles.name.lower() == "poles" and not _is_count(poles))
        )
        pair = [self.parts[content] for content in _POLYNOMIALS if content in self.parts]
        complete = {
            Content.SOS: Content.SOS in parts,
            Content.POLES: has_roots and bool(parts & {Content.POLES, Content.ZEROS}),
            Content.ZPK: Content.ZPK in parts,
            Content.NUMERATOR: len(pair) == 2 and any(variable.values.size > 1 for variable in pair),
            Content.BA: Content.BA in parts,
        }
        return next((content for content, is_complete in complete.items() if is_complete), None)

    def split_at_repeats(self) -> list[FilterVariables]:
        """Return a group for each repeated assignment of the labelled coefficients."""
        runs: list[dict[str, Variable]] = [{}]
        for label, variable in self.labelled:
            if label in runs[-1]:
                runs.append({})
            runs[-1][label] = variable
        return [replace(self, labelled=list(run.items())) for run in runs]

    @property
    def variables(self) -> list[Variable]:
        return [
            *self.parts.values(),
            *(variable for _, variable in self.labelled),
            *filter(None, [self.array]),
        ]


def group_by_name(variables: list[Variable]) -> tuple[list[FilterVariables], list[Variable]]:
    """Return the complete groups, and the remaining variables."""
    labelled, ungrouped = _group_labelled_coefficients(variables)
    by_stem: dict[str, list[FilterVariables]] = {}
    for variable in ungrouped:
        content = variable.content
        if content is None or content is Content.TAPS or _is_count(variable):
            continue
        same_stem_groups = by_stem.setdefault(variable.stem, [])
        group = next((group for group in same_stem_groups[-2:] if content not in group.parts), None)
        if group is None:
            same_stem_groups.append(group := FilterVariables(variable.name))
        group.parts[content] = variable
    groups = [group for same_stem_groups in by_stem.values() for group in same_stem_groups if group.form]
    for group in groups:
        group.name = group.parts[group.form or Content.SOS].name
    for group in labelled:
        stem = group.name if group.name != "b0" else ""
        for other in by_stem.get(stem, ()):
            group.parts |= {
                content: variable for content, variable in other.parts.items() if content in GAINS
            }
    used = {variable for group in (*groups, *labelled) for variable in group.variables}
    return [*labelled, *groups], [variable for variable in ungrouped if variable not in used]


def group_by_shape(variables: list[Variable]) -> list[FilterVariables]:
    """Group arrays whose names give no complete filter: as a tuple, as a pair, or one filter each."""
    unnamed = [variable for variable in variables if not variable.name]
    arrays = [variable for variable in variables if variable.content not in GAINS or variable.stem]
    arrays = [
        variable
        for variable in arrays
        if variable.error or (variable.values.size > 1 and variable.values.any())
    ]
    if 1 < len(unnamed) <= 3 and not any(variable.error for variable in unnamed):
        *others, last = unnamed
        # The tuples that SciPy and MATLAB return: (z, p, k) or (sos, g).
        if len(others) == 2 and last.values.size == 1 and all(variable.is_vector for variable in others):
            return [
                FilterVariables(
                    "", dict(zip((Content.ZEROS, Content.POLES, Content.GAIN), unnamed, strict=True))
                )
            ]
        has_sections = len(others) == 1 and others[0].values.shape[1] == 6 != last.values.size
        if has_sections and last.is_vector and (not others[0].is_vector or last.values.size == 1):
            return [FilterVariables("", {Content.SOS: others[0], Content.SCALE: last})]
    if len(unnamed) > 1 and all(variable.is_vector and not variable.error for variable in unnamed):
        rows = [variable.values.ravel().tolist() for variable in unnamed]
        return [
            FilterVariables("", array=replace(Variable.from_rows("", rows), word_bits=unnamed[0].word_bits))
        ]
    numerators, denominators = (
        [variable for variable in arrays if variable.content is content] for content in _POLYNOMIALS
    )
    # One numerator and one denominator are paired, even if their stems differ.
    pair = (numerators[0], denominators[0]) if len(numerators) == len(denominators) == 1 else _as_pair(arrays)
    if pair:
        return [FilterVariables(pair[0].name, dict(zip(_POLYNOMIALS, pair, strict=True)), is_named=False)]
    return [FilterVariables(variable.name, array=variable) for variable in arrays]


def _is_count(variable: Variable) -> bool:
    """Whether it is a count, such as NUM_STAGES or "Poles: 4", whose name resembles a filter's part."""
    if variable.values.size != 1 or variable.content in (*GAINS, Content.DENOMINATOR):
        return False
    value = complex(variable.values.flat[0])
    is_integer = value.real.is_integer() and value.real > 1
    return variable.content in (Content.SOS, Content.ZPK, Content.BA) or (
        is_integer and (bool(variable.stem) or variable.content is not Content.NUMERATOR)
    )


def _group_labelled_coefficients(variables: list[Variable]) -> tuple[list[FilterVariables], list[Variable]]:
    """b1 and a1 are coefficients only if there is a b0 or an a0. Otherwise the digit numbers a filter."""
    labels = [(parse_coefficient_label(variable.name), variable) for variable in variables]
    stems = dict.fromkeys(label[1] for label, _ in labels if label and label[0][1:] == "0")
    groups = {stem: FilterVariables(stem or "b0") for stem in stems}
    ungrouped = []
    for label, variable in labels:
        if label and label[1] in groups:
            groups[label[1]].labelled.append((label[0], variable))
        else:
            ungrouped.append(variable)
    return list(groups.values()), ungrouped


def _as_pair(arrays: list[Variable]) -> tuple[Variable, Variable] | None:
    """Return two arbitrarily named arrays as (b, a), if an a0 identifies the denominator."""
    if len(arrays) != 2 or any(variable.error or variable.suggests_taps for variable in arrays):
        return None
    first, second = arrays
    if first.values.shape != second.values.shape:
        return None
    if first.is_vector:
        # Five values that start with 1 may also be a section whose b0 is 1.
        is_pair = first.values.size % 5 or (
            first.values.flat[0] != 1 and is_symmetric(first.values.real.ravel().tolist())
        )
        return (first, second) if second.values.flat[0] == 1 and is_pair else None
    if first.values.shape[1] > 3:
        return None
    is_first_a0_constant, is_second_a0_constant = (
        len(np.unique(variable.values[:, 0])) == 1 for variable in (first, second)
    )
    return (second, first) if is_first_a0_constant and not is_second_a0_constant else (first, second)
