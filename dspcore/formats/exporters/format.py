"""An export format: its writer, its capabilities, and how a design is adapted to them."""

import contextlib
import math
from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from enum import Enum

from dspcore.analysis.extremes import find_peak_gain
from dspcore.codegen.export import Export
from dspcore.datapath.target import Arithmetic, Structure, Target
from dspcore.design.design import Design, Result
from dspcore.design.fitted import Fitted, FittedSections
from dspcore.errors import SpecError, TargetError
from dspcore.filters import Cic, DelayLine, Fir, Stability, Stage
from dspcore.filters.filter import as_sections
from dspcore.progress import Progress, ignore_progress
from dspcore.realization import Remedy, Verdict, best_structure, realize
from dspcore.realization.quantization.chain import list_member_stages
from dspcore.realization.structures import get_structure_type
from dspcore.realization.structures.realization import OVER_FULL_SCALE_DB
from dspcore.realization.verdict.float32_check import check_in_float32
from dspcore.realization.verdict.judge import compute_simulated_verdict, meets_spec
from dspcore.special.delay import Delay
from dspcore.units import format_frequency

LOW_NOISE_STRUCTURES = Structure.CASCADE, Structure.ERROR_FEEDBACK, Structure.STATE_VARIABLE
"""The candidates if no structure is specified, in order of increasing cost."""


class Group(Enum):
    """The purpose by which the dialog groups formats."""

    EMBEDDED = "Run it on a microcontroller or FPGA"
    AUDIO = "Play audio through it"
    SCRIPTS = "Use it in a script"
    DATA = "Share the numbers"


@dataclass(frozen=True, kw_only=True)
class Format:
    """An export format's writer and capabilities."""

    name: str
    """The stable value of --format."""
    title: str
    suffix: str
    summary: str
    write: Callable[[Export], str | bytes]
    write_split: Callable[[Export, str], tuple[str, str]] | None = None
    """Returns a header, and a source file that includes it by the given file name."""
    group: Group = Group.AUDIO
    targets: tuple[tuple[Structure, Arithmetic], ...] | None = None
    """The supported targets. None means all."""
    cascade_only: bool = False
    """Whether it supports only structures whose sections are in series."""
    supports_delay_lines: bool = False
    supports_taps: bool = True
    supports_plain_delay: bool = False
    """Whether it has a delay, though it supports no other FIR filter."""
    supports_channels: bool = False
    supports_rate_change: bool = False
    supports_cic: bool = True
    """False if a CIC filter must be written as the equivalent FIR filter."""
    has_preamp: bool = False
    stores_sample_rate: bool = True
    supports_float64: bool = True
    float32_consumer: str = ""
    """The program that reads this format, if it may round the sections to float32."""
    supports_data_bits: bool = True
    """False if the consumer's samples have the full length of the arithmetic."""
    supports_scaled_taps: bool = True
    """False if the consumer's FIR filter has no post-shift."""
    uses_headroom_shift: bool = False
    """Whether its documented call shifts the input down and the output up, which adds round-off."""
    uses_name: bool = False
    has_self_test: bool = False
    has_multipliers: bool = False
    has_tuning: bool = False
    has_pdm_input: bool = False
    extra_notes: Callable[[Design], list[str]] = lambda _: []
    """Notes on using the exported file."""
    consumer_warnings: Callable[[Design], list[str]] = lambda _: []
    """Warnings about how a consumer of this format would alter a design."""
    extra_validation: Callable[[Design], None] = lambda _: None
    """Raises `SpecError` for a design that only this format rejects."""

    def select_channel(self, design: Design, channel: str | None) -> Design:
        """Return the design of `channel`. For None that is all of them, which a format may not support."""
        if channel is None and (self.supports_channels or not design.has_channels):
            return design
        if channel is None and design.channels_differ:
            raise SpecError(
                f"{self.title} holds one channel, and the design's channels differ. Choose one of "
                f"{', '.join(design.channel_names)}, or export them all for Equalizer APO or CamillaDSP.",
                "channel",
            )
        return design.for_channel(channel).with_snapshots(design.snapshots)

    def prepare_design(self, design: Design) -> Design:
        """Return the design as this format represents it. Fit and verify that one, not the original."""
        if design.has_channels:
            return design.with_channel_designs(list(map(self.prepare_design, design.channel_designs)))
        if (target := self._convert_target(design.target)) != design.target:
            design = replace(design, target=target)
        if not self.supports_scaled_taps and (design.filter.get_stages(Fir) or design.filter.is_multirate):
            design = replace(design, target=replace(target, scale_taps=False))
        if not self.supports_cic and design.filter.get_stages(Cic):
            design = replace_stages(
                design, _expand_cic_stages, [s for s in design.segments if s.filter.is_multirate]
            )
        return self._factor_delay_lines(design) if self._needs_factoring(design) else design

    @property
    def generates_code(self) -> bool:
        """Whether it implements the target's arithmetic in any structure. Those formats have a self-test."""
        return self.has_self_test

    def can_choose_structure(self, design: Design) -> bool:
        """False for a specified structure, a fitted design, and float64, where round-off is negligible."""
        is_automatic = self.generates_code and design.target.auto_structure and not design.fitted
        return (
            is_automatic and bool(design.filter.sections) and design.target.arithmetic is not Arithmetic.F64
        )

    def resolve_design(self, design: Design, progress: Progress = ignore_progress) -> Design:
        """Adapt `design`, and select a low-noise structure if none is specified.

        Raises `SpecError` if this format does not support it.
        """
        self.validate_design(design)
        design = self.prepare_design(design)
        if self.can_choose_structure(design):
            # If none meets the spec, the verdict on the cascade suggests a remedy.
            with contextlib.suppress(TargetError):
                return best_structure(
                    design, fitted=False, structures=LOW_NOISE_STRUCTURES, progress=progress
                )
        return design

    def compute_verdict(self, design: Design) -> Verdict:
        """Verify an adapted design in the consumer's arithmetic, without searching for a remedy."""
        verdict = (
            compute_simulated_verdict(design, shift_for_headroom=True)
            if self.uses_headroom_shift
            else compute_simulated_verdict(design)
        )
        if self.float32_consumer and verdict.meets_spec:
            return check_in_float32(verdict, design, self.float32_consumer)
        return verdict

    def supports_target(self, target: Target) -> bool:
        """Whether the format supports the structure, arithmetic and sample length of `target`."""
        if target.data_bits and not self.supports_data_bits:
            return False
        if self.cascade_only:
            return get_structure_type(target.structure).is_cascade
        return (
            self.targets is None
            or (target.structure, self._convert_target(target).arithmetic) in self.targets
        )

    def allows_remedy(self, current: Target, remedy: Target) -> bool:
        """Whether an adapted design can be exported with `remedy` in place of its `current` target."""
        return self.supports_target(remedy) and (
            self.supports_scaled_taps or remedy.scale_taps <= current.scale_taps
        )

    def validate_design(self, design: Design) -> None:
        """Raise `SpecError` if this format does not support `design`."""
        if design.has_channels:
            for part in self.select_channel(design, None).channel_designs:
                self.validate_design(part)
            return
        if design.filter.is_multirate and not self.supports_rate_change:
            raise SpecError(
                f"{self.title} has one sample rate, and this design changes it. Export C, CMSIS-DSP, "
                "Verilog, Python, MATLAB or JSON, or bypass the resampler.",
                "format",
            )
        if not self.supports_target(design.target):
            raise SpecError(
                f"{self.title} supports only {self._describe_supported_targets(design.target)}", "format"
            )
        kinds = {recipe.kind for recipe, filter in design.active if filter.get_stages(Fir)}
        if not self.supports_taps and kinds - {Delay.kind}:
            raise SpecError(
                f"{self.title} supports no FIR filter. Export the impulse response as wav.", "format"
            )
        if kinds and not (self.supports_taps or self.supports_plain_delay):
            raise SpecError(f"{self.title} holds no delay. Bypass it, and set it on the device.", "format")
        self.extra_validation(self.prepare_design(design))

    def list_notes(self, design: Design) -> list[str]:
        """Return usage notes for the export of `design`."""
        notes = []
        if not self.stores_sample_rate:
            rate = format_frequency(design.sample_rate_hz, 12)
            notes.append(f"This format cannot store the sample rate. The filter is valid at {rate} only.")
        return notes + self.describe_adaptation(design) + self.extra_notes(self.prepare_design(design))

    def describe_adaptation(self, design: Design) -> list[str]:
        """Return notes on what `prepare_design` changes."""
        if design.has_channels:
            return [note for part in design.channel_designs for note in self.describe_adaptation(part)]
        notes = []
        if not self.supports_float64 and design.target.arithmetic is Arithmetic.F64:
            notes.append(
                "These kernels have no float64 form, so the filter is written and verified in float32."
            )
        if not self.supports_scaled_taps:
            with contextlib.suppress(TargetError):
                if any(stage.post_shift < 0 for stage in realize(design).stages):
                    notes.append("These FIR kernels have no post-shift, so the taps are not scaled.")
        if not self.supports_cic and design.filter.get_stages(Cic):
            notes.append("There is no CIC kernel, so the CIC filter is written as the equivalent FIR filter.")
        if self._needs_factoring(design):
            notes.append("The delay line is factored into second-order sections.")
        return notes

    def list_warnings(self, design: Design) -> list[str]:
        """Return warnings about clipping and the limits of this format's consumers."""
        adapted, can_clip = self.prepare_design(design), self.group is Group.AUDIO and not self.has_preamp
        return (_list_gain_warnings(adapted) if can_clip else []) + self.consumer_warnings(adapted)

    def suggest_remedy(self, design: Design) -> Remedy | None:
        """Return the nearest supported target, preferring one that meets the spec. None if not needed."""
        target = design.target
        if self.supports_target(target):
            return None
        candidates = [
            Target(structure=structure, arithmetic=arithmetic, auto_structure=target.auto_structure)
            for arithmetic in (target.arithmetic, Arithmetic.Q15, Arithmetic.Q31, Arithmetic.F32)
            for structure in (target.structure, *LOW_NOISE_STRUCTURES)
        ]
        supported = list(filter(self.supports_target, dict.fromkeys(candidates)))
        passing = (trial for trial in supported if meets_spec(self.prepare_design(design.with_target(trial))))
        selected = next(passing, supported[0])
        return Remedy(selected.describe(), selected)

    def _convert_target(self, target: Target) -> Target:
        needs_float32 = not self.supports_float64 and target.arithmetic is Arithmetic.F64
        return replace(target, arithmetic=Arithmetic.F32) if needs_float32 else target

    def _describe_supported_targets(self, target: Target) -> str:
        arithmetic = self._convert_target(target).arithmetic
        if target.data_bits and not self.supports_data_bits:
            return (
                f"{arithmetic.bits}-bit samples in {arithmetic.label}, got {target.data_bits} bits. "
                f"Use {arithmetic.bits}-bit samples, or export C or Verilog."
            )
        structures = [structure for structure, supported in self.targets or () if supported is arithmetic]
        if self.targets and not structures:
            labels = " or ".join(dict.fromkeys(supported.label for _, supported in self.targets))
            return f"fixed point, and the arithmetic is {arithmetic.label}. Choose {labels}."
        others = "".join(
            f" or the {structure} structure in {arithmetic.label}" for structure in structures[1:]
        )
        return (
            f"a cascade of sections{others}, and the structure is {target.structure}. "
            "Choose the cascade, or a format such as C or JSON."
        )

    def _needs_factoring(self, design: Design) -> bool:
        return not self.supports_delay_lines and bool(design.filter.get_stages(DelayLine))

    def _factor_delay_lines(self, design: Design) -> Design:
        """Replace each delay line with second-order sections."""
        try:
            factored = [Result(recipe, as_sections(filter, DelayLine)) for recipe, filter in design.active]
        except SpecError as error:
            raise SpecError(
                f"{self.title} supports only second-order sections. {error} "
                "Export it as C, Python, MATLAB or JSON.",
                "format",
            ) from error
        fitted = _factor_fitted(design)
        return replace(design, results=(*design.results, *factored), fitted=fitted)


def _expand_cic_stages(stages: tuple[Stage, ...]) -> tuple[Stage, ...]:
    return tuple(stage.to_polyphase_fir() if isinstance(stage, Cic) else stage for stage in stages)


def replace_stages(
    design: Design, convert: Callable[[tuple[Stage, ...]], tuple[Stage, ...]], segments: Container[Design]
) -> Design:
    """Apply `convert`, which keeps the response, to the designed and fitted stages of `segments`."""
    results, parts = list(design.results), []
    for segment in design.segments:
        fitted = segment.fitted or Fitted(())
        if segment in segments:
            results.append(
                Result(segment.active[0][0], replace(segment.filter, stages=convert(segment.filter.stages)))
            )
            fitted = Fitted(fitted.stages and convert(fitted.stages))  # type: ignore[arg-type]
        parts.append(fitted)
    all_fitted = design.fitted and (Fitted((), tuple(parts)) if len(parts) > 1 else parts[0])
    return replace(design, results=tuple(results), fitted=all_fitted)


def _factor_fitted(design: Design) -> Fitted | None:
    """Return the fitted sections followed by the factors of each delay line, and the fitted FIR stages."""
    if not (fitted := design.fitted) or not design.filter.get_stages(DelayLine):
        return fitted
    if fitted.segments:
        return Fitted((), tuple(_factor_fitted(segment) or Fitted(()) for segment in design.segments))
    added = [
        (section, member)
        for line, member in list_member_stages(design, DelayLine)
        for section in line.factorize()
    ]
    chains = tuple(
        FittedSections(
            sections=(*chain.sections, *(section for section, _ in added)),
            members=(*chain.members, *(member for _, member in added)),
            gains=(*chain.gains, *[1.0] * len(added)),
        )
        for chain in fitted.get_stages(FittedSections)
        if not chain.table
    )
    firs = fitted.get_stages(Fir)
    return Fitted((*chains, *firs)) if chains or firs else None


def _list_gain_warnings(design: Design) -> list[str]:
    """Warn if the gain exceeds 0 dB, because audio clips at full scale."""
    peak = find_peak_gain(realize(design).filter)
    if peak.value <= OVER_FULL_SCALE_DB:
        return []
    if design.filter.stability is not Stability.STABLE:
        return ["The filter is not strictly stable and its gain is unbounded, so the audio will clip."]
    return [
        f"The gain reaches {peak.value:+.1f} dB at {format_frequency(peak.frequency_hz, 4)}, "
        "so loud audio will clip. "
        f"Add a gain of {math.floor(-10 * peak.value + 1e-6) / 10:g} dB, or attenuate the input."
    ]
