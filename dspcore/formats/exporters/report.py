"""One HTML page with the spec, the verdict, plots and coefficients. It is self-contained."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from html import escape
from itertools import zip_longest

import numpy as np

from dspcore.analysis.step_metrics import measure_step
from dspcore.codegen.export import SOFTWARE_NAME, STANDARD_SIGN, Export, join_lines
from dspcore.design.design import Design
from dspcore.design.imported import Imported
from dspcore.filters import StandaloneStage
from dspcore.formats.exporters.format import Format, Group
from dspcore.formats.exporters.report_comparison import render_comparison
from dspcore.formats.exporters.report_plots import render_figures
from dspcore.formats.exporters.scripts import DELAY_LINE_EQUATION, get_delay_line_fields
from dspcore.realization import Realization, Verdict
from dspcore.realization.metrics import METRIC_COLUMNS, measure_design
from dspcore.recipes.snapshots import list_compared
from dspcore.units import format_count, format_frequency

_MAX_ROW_COUNT = 1024
_STYLE = """\
:root { color-scheme: light dark; --page: #fff; --text: #1b222c; --muted: #5d6877; --line: #e0e4ea;
  --curve: #1668d4; --ideal: #d05c00; --good: #17793a; --warning: #946000; --bad: #c62828; }
@media screen and (prefers-color-scheme: dark) { :root { --page: #1c2027; --text: #e2e6ec; --muted: #949eae;
  --line: #313844; --curve: #58a9ff; --ideal: #ffa24d; --good: #52d27e; --warning: #f0c04a; --bad: #ff7470; }
}
body { margin: 0 auto; max-width: 960px; padding: 32px 20px; background: var(--page); color: var(--text);
  font: 15px/1.5 system-ui, sans-serif; overflow-wrap: break-word; }
h1 { font-size: 26px; margin: 0; }
h2 { font-size: 17px; margin: 30px 0 10px; padding-bottom: 4px; border-bottom: 1px solid var(--line); }
p { margin: 6px 0; }
dl { display: grid; grid-template-columns: 9em minmax(0, 1fr); gap: 3px 12px; margin: 0; }
dd { margin: 0; white-space: pre-line; }
dt, th, figcaption, footer, .muted { color: var(--muted); }
.good { color: var(--good); } .warning { color: var(--warning); } .bad { color: var(--bad); }
.halves { display: grid; grid-template-columns: repeat(auto-fill, minmax(300px, 1fr)); gap: 0 20px; }
@media (min-width: 700px) { .halves { grid-template-columns: 1fr 1fr; } }
figure { margin: 8px 0; break-inside: avoid; }
figcaption { font-size: 13px; font-weight: 600; }
figure > svg { display: block; width: 100%; }
svg text { font-size: 11px; fill: var(--muted); }
.grid { stroke: var(--line); } .frame { stroke: var(--muted); stroke-opacity: .5; fill: none; }
.mask { fill: var(--bad); fill-opacity: .12; }
.realized, .ideal { fill: none; stroke-linejoin: round; }
.realized { stroke: var(--curve); stroke-width: 1.6; }
.ideal { stroke: var(--ideal); stroke-width: 1.2; stroke-dasharray: 5 3; }
.realized.band { fill: var(--curve); fill-opacity: .25; stroke-width: 1; } .root { stroke-dasharray: none; }
.trace { fill: none; stroke-width: 1.6; stroke-linejoin: round; }
.trace:not(.root) { stroke-dasharray: var(--dashes); }
.trace.band { fill: var(--fill); fill-opacity: .2; stroke-width: 1; }
.legend span { display: inline-block; margin-right: 16px; }
.compared table { font-family: inherit; }
.compared :is(th, td):nth-child(2) { text-align: left; white-space: normal; }
.table { overflow-x: auto; margin: 8px 0 18px; }
table { border-collapse: collapse; font: 13px/1.5 ui-monospace, monospace; }
th, td { padding: 3px 0 3px 16px; text-align: right; white-space: nowrap;
  border-bottom: 1px solid var(--line); }
th:first-child, td:first-child { padding-left: 0; }
footer { margin-top: 30px; font-size: 13px; }"""


def _write_report(export: Export) -> str:
    title = escape(" + ".join(recipe.name for recipe, _ in export.design.active) or "Bypassed filter")
    magnitude, half_width_figures = render_figures(export)
    legend = "Solid: quantized. Dashed: the float64 reference. " * export.is_quantized
    legend += "The response must stay out of the shaded areas." * ('class="mask"' in magnitude)
    return join_lines(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8"/>',
            '<meta name="viewport" content="width=device-width, initial-scale=1"/>',
            f"<title>{title}</title>\n<style>\n{_STYLE}\n</style>\n</head>\n<body>\n<h1>{title}</h1>",
            *_write_verdict(export.verdict),
            "<h2>Specification</h2>",
            "<dl>",
            *(f"<dt>{term}</dt><dd>{escape(text)}</dd>" for term, text in _list_specification(export)),
            "</dl>",
            "<h2>Response</h2>",
            _write_paragraph(legend, "muted"),
            magnitude,
            '<div class="halves">',
            *half_width_figures,
            "</div>",
            *(_write_comparison(export.design) if export.design.snapshots else ()),
            "<h2>Coefficients</h2>",
            *_write_coefficients(export),
            f"<footer>Written by {SOFTWARE_NAME}.</footer>\n</body>\n</html>",
        ]
    )


def _write_verdict(verdict: Verdict) -> list[str]:
    mark, style = ("✓", "good") if verdict.meets_spec else ("✗", "bad")
    facts = "".join(f" · {escape(fact)}" for fact in verdict.facts)
    return [
        f'<p><strong class="{style}">{mark} {escape(verdict.headline)}</strong>{facts}</p>',
        *(_write_paragraph(f"{fault[:1].upper()}{fault[1:]}.", "bad") for fault in verdict.faults),
        _write_paragraph(verdict.advice),
        *(_write_paragraph(warning, "warning") for warning in verdict.warnings),
    ]


def _write_comparison(design: Design) -> Iterator[str]:
    entries = list_compared(design)
    # The legend numbers the visible entries, so they come first.
    entries.sort(key=lambda entry: not entry.is_visible)
    yield "<h2>Comparison</h2>"
    rows = ((entry.name, *measure_design(entry.design).format_cells()) for entry in entries)
    yield _write_table(
        ("#", "Design", *(column.heading for column in METRIC_COLUMNS)), rows, style="compared"
    )
    magnitude, half_width_figures = render_comparison([entry for entry in entries if entry.is_visible])
    yield from (magnitude, '<div class="halves">', *half_width_figures, "</div>\n<dl>")
    for entry in entries:
        description = "\n".join([*entry.design.describe(), entry.design.describe_target()])
        yield f"<dt>{escape(entry.name)}</dt><dd>{escape(description)}</dd>"
    yield "</dl>"


def _list_specification(export: Export) -> Iterator[tuple[str, str]]:
    design, cost = export.design, export.realization.cost
    for recipe, _ in design.active:
        yield "Filter", recipe.describe()
        if isinstance(recipe, Imported) and recipe.reading:
            yield "Read as", recipe.reading
    yield "Sample rate", format_frequency(design.sample_rate_hz, 12)
    if design.filter.is_multirate:
        yield "Output rate", format_frequency(design.filter.output_rate_hz, 12)
    yield "Target", design.describe_target()
    multiplies, additions = round(cost.multiplies, 2), round(cost.additions, 2)
    operations = f"{multiplies:,} multiplies and {additions:,} additions per input sample"
    if step := measure_step(export.realization.filter):
        yield "Step response", step.describe()
    yield "Cost", f"{operations}; {format_count(cost.memory_bytes, 'byte')} of coefficients and state"


def _write_coefficients(export: Export) -> Iterator[str]:
    if len(export.design.segments) > 1:
        for segment in export.design.segments:
            yield f"<h3>At {format_frequency(segment.sample_rate_hz, 12)}</h3>"
            yield from _write_coefficients(replace(export, design=segment))
        return
    if export.design.filter.is_multirate:
        for stage in export.realization.stages:
            (block,), rate = stage.blocks, format_frequency(stage.filter.sample_rate_hz, 12)
            yield _write_paragraph(f"{block.summary}, from {rate}: {format_count(*stage.size)}.")
            values = stage.filter.get_stages(StandaloneStage)[0].coefficients[:_MAX_ROW_COUNT, None]  # type: ignore[type-abstract]
            yield _write_table(("#", "Coefficient"), values.tolist(), first_number=0) * bool(len(values))
        return
    realization, arrays = export.realization, export.to_arrays()
    if realization.section_stage:
        yield _write_paragraph(f"{realization.section_stage.summary} The sign is {STANDARD_SIGN}.")
    if realization.sections and not export.is_only_taps:
        sections = arrays["sos" if "sos" in arrays else "sections"]
        yield _write_table(("#", "b0", "b1", "b2", "a1", "a2"), sections[:, [0, 1, 2, 4, 5]].tolist())
        yield _write_table(
            ("#", "Pole radius", "Natural frequency", "Q", "Peak gain"), _list_poles(realization)
        )
    if polynomials := {name: values.tolist() for name, values in arrays.items() if values.ndim == 1}:
        names = ["FIR part" if name == "direct" else name for name in polynomials]
        rows = list(zip_longest(*polynomials.values(), fillvalue=""))
        yield _write_table(("Delay", *names), rows[:_MAX_ROW_COUNT], first_number=0)
        if len(rows) > _MAX_ROW_COUNT:
            yield _write_paragraph(
                f"Only the first {_MAX_ROW_COUNT:,} taps are listed. Export CSV for them all.", "muted"
            )
    if realization.word_bits:
        yield from _write_words(realization)
    if realization.delay_lines:
        lines = [
            (*get_delay_line_fields(line), "none" if line.allpass is None else line.allpass)
            for line in realization.delay_lines
        ]
        yield _write_paragraph(" ".join(("Delay lines follow in series.", *DELAY_LINE_EQUATION)))
        yield _write_table(("#", "Samples", "Gain", "Feedforward", "Feedback", "Allpass"), lines)


def _list_poles(realization: Realization) -> Iterator[Sequence[str]]:
    for facts in realization.list_section_facts():
        yield (
            f"{facts.pole_radius:.8f}",
            "" if facts.natural_frequency_hz is None else format_frequency(facts.natural_frequency_hz, 5),
            "" if facts.q is None else f"{facts.q:.4g}",
            f"{facts.peak_gain_db:+z.2f} dB",
        )


def _write_words(realization: Realization) -> Iterator[str]:
    for block in realization.blocks:
        if block.words is None:
            continue
        shifts = {name: value for name, value in block.constants.items() if isinstance(value, tuple)}
        constants = "".join(
            f", {name.replace('_', ' ')} {value}"
            for name, value in block.constants.items()
            if name not in shifts
        )
        yield _write_paragraph(f"{block.summary}, as {realization.word_bits}-bit words{constants}.")
        if block.columns:
            rows = np.column_stack([block.words, *shifts.values()]).tolist()
            yield _write_table(("#", *block.columns, *shifts), rows)
        else:
            yield _write_table(("Tap", "Word"), block.words.T[:_MAX_ROW_COUNT].tolist(), first_number=0)
    if realization.output_shift:
        yield _write_paragraph(f"The sum is multiplied by {2**realization.output_shift}.")


def _write_paragraph(text: str, style: str = "") -> str:
    opening = f'<p class="{style}">' if style else "<p>"
    return f"{opening}{escape(text)}</p>" if text else ""


def _write_table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], first_number: int = 1, style: str = ""
) -> str:
    """The first of `headings` is for the row numbers."""

    def write_row(tag: str, cells: Sequence[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    body = (write_row("td", (number, *row)) for number, row in enumerate(rows, first_number))
    return "\n".join(
        [
            f'<div class="{f"table {style}".strip()}"><table>',
            write_row("th", headings),
            *body,
            "</table></div>",
        ]
    )


REPORT = Format(
    name="report",
    title="Report",
    group=Group.DATA,
    suffix=".html",
    summary="One self-contained HTML page with the spec, the verdict, plots and coefficients.",
    write=_write_report,
    supports_rate_change=True,
    supports_delay_lines=True,
)
