"""The verdict on a realized filter, and the round-off figures behind it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

from dspcore.datapath.target import Arithmetic, Target
from dspcore.design.channels import CHANNEL_TITLES
from dspcore.design.findings import Finding
from dspcore.design.spec import SpecCheck
from dspcore.filters import Stability
from dspcore.realization.quantization.reference_gain import ReferenceGain
from dspcore.units import format_count


class Outcome(Enum):
    """Each value is the verdict's headline."""

    MEETS_SPEC = "Meets spec"
    MATCHES_FLOAT64 = "Matches float64"
    STABLE = "Stable"
    MARGINAL_BY_DESIGN = "On the stability boundary by design"
    ALL_BYPASSED = "All bypassed"
    # The rest are misses.
    MISSES_SPEC = "Misses spec"
    UNREALIZABLE = "Cannot be realized"
    UNSTABLE = "Unstable"
    MARGINAL = "Not stable"
    UNSTABLE_AFTER_ROUNDING = "Unstable after rounding"
    NOISY = "Too much round-off"
    STAYS_IN_OVERFLOW = "Does not recover from overload"
    FAILS_IN_FLOAT32 = "Fails in float32"


@dataclass(frozen=True, kw_only=True)
class RoundOff:
    """What the bit-true simulation measured. Levels are fractions of full scale."""

    snr_db: float
    """The largest tone that does not overflow, over the round-off noise at the output."""
    headroom_db: float
    """Minus the highest gain from the input to any stored value. Below 0, a full-scale tone overflows."""
    worst_case_headroom_db: float | None = None
    """The same for the worst input of any shape. None in floating point, or if the filter rings too long."""
    dc_offset: float = 0.0
    """The mean of the round-off error at the output."""
    overflows: int = 0
    """During a tone at -1 dBFS where that gain is highest, and white noise that peaks at -12 dBFS."""
    limit_cycle: float | None = None
    """Half the swing of the output long after the input stops. None as for the worst case."""
    stuck_at: float = 0.0
    """The mean of the output by then."""
    stays_in_overflow: bool = False
    """Whether an overflow oscillation outlasts an overload: on a held step, in silence, or under a tone."""


class Remedy(NamedTuple):
    """Another target, which was tried and removes a miss or a warning.

    Attributes:
        name: What differs, as it would follow "use", such as "the state-variable structure".
        target: For `Design.with_target`.
    """

    name: str
    target: Target


class Size(NamedTuple):
    """The size of a realized filter."""

    order: int
    """The prototype's, for a bandpass or bandstop filter."""
    pole_count: int
    stage_sizes: dict[str, int]
    """By unit, such as "section" or "tap"."""


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The result of checking a design on its target. The text is derived from the fields."""

    outcome: Outcome
    stability: Stability
    """The realized filter's, or the designed one's if the target cannot hold it."""
    arithmetic: Arithmetic
    sample_bits: int
    size: Size | None = None
    spec_checks: tuple[tuple[str, SpecCheck], ...] = ()
    """Each with the name of its member, or with "" for the whole chain."""
    deviation_db: float | None = None
    """The largest difference from float64 of the members with no spec, if they are within tolerance."""
    dc_gain: float | None = None
    """The magnitude of the realized response at 0 Hz. None if the filter is unstable."""
    reference_gain: ReferenceGain | None = None
    """The gain before and after Fit, for a fitted design."""
    peak_gain_db: float | None = None
    """The highest gain, if that is above 0 dB."""
    round_off: RoundOff | None = None
    """What the simulation measured, if it ran."""
    fault_findings: tuple[Finding, ...] = ()
    warning_findings: tuple[Finding, ...] = ()
    advice_findings: tuple[Finding, ...] = ()
    remedy: Remedy | None = None
    """The first target that the advice names."""
    channels: tuple[tuple[str, Verdict], ...] = ()
    """For a design with channels, each one's name and verdict. The figures above are then the worst one's."""

    @property
    def meets_spec(self) -> bool:
        """False if the response misses the spec, or the running filter does: by round-off or overflow."""
        return not self.fault_findings

    @property
    def headline(self) -> str:
        """The verdict in a few words."""
        return self.outcome.value

    @property
    def faults(self) -> tuple[str, ...]:
        """How the spec is missed, as phrases, the worst first."""
        return tuple(map(str, self.fault_findings))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Sentences about what may degrade the filter even if it meets the spec."""
        return tuple(map(str, self.warning_findings))

    @property
    def advice(self) -> str:
        """What would work, if the spec is missed or another target avoids the warnings."""
        return " ".join(map(str, self.advice_findings))

    @property
    def explanation(self) -> str:
        """The headline, the faults and the advice in one paragraph."""
        faults = f": {'; '.join(self.faults)}" if self.faults else ""
        return f"{self.headline}{faults}. {self.advice}".rstrip()

    @property
    def facts(self) -> tuple[str, ...]:
        """The figures in a few words each, such as "order 6"."""
        if self.channels:
            return tuple(f"{CHANNEL_TITLES[name]}: {', '.join(part.facts)}" for name, part in self.channels)
        if self.outcome is Outcome.ALL_BYPASSED:
            return ("the input passes unchanged",)
        facts = _format_size(self.size) if self.size else []
        for name, check in self.spec_checks:
            facts += [f"{name}: {', '.join(check.list_facts())}"] if name else check.list_facts()
        if self.deviation_db is not None:
            facts.append(f"within {max(self.deviation_db, 0.001):.2g} dB of float64")
        if self.peak_gain_db is not None:
            facts.append(f"peak gain {self.peak_gain_db:+.1f} dB")
        if self.dc_gain is not None:
            facts.append(f"DC gain {_format_gain(self.dc_gain)}")
        return (
            *facts,
            *(_format_round_off(self.round_off, self.arithmetic, self.sample_bits) if self.round_off else ()),
        )


def combine_verdicts(names: Iterable[str], verdicts: Iterable[Verdict]) -> Verdict:
    """The verdict of the worst channel, with the faults and the warnings of all."""
    channels = tuple(zip(names, verdicts, strict=True))

    def collect(field: str) -> tuple[Finding, ...]:
        return tuple(
            Finding(finding.code, finding.values | {"channel": CHANNEL_TITLES[name]})
            for name, verdict in channels
            for finding in getattr(verdict, field)
        )

    worst = max(
        (verdict for _, verdict in channels),
        key=lambda verdict: (
            not verdict.meets_spec,
            verdict.stability,
            verdict.remedy is not None,
            -list(Outcome).index(verdict.outcome),
        ),
    )
    return replace(
        worst,
        channels=channels,
        fault_findings=collect("fault_findings"),
        warning_findings=collect("warning_findings"),
    )


def _format_size(size: Size) -> list[str]:
    facts = [f"order {size.order:,}"]
    if size.pole_count != size.order:
        facts.append(format_count(size.pole_count, "pole"))
    return facts + [format_count(count, unit) for unit, count in size.stage_sizes.items()]


def _format_gain(gain: float) -> str:
    if gain > 1e10:
        return "unbounded"
    return f"{gain:.5g}" if gain > 0.01 else f"{gain:.2g}" if gain > 1e-10 else "0"


def _format_round_off(round_off: RoundOff, arithmetic: Arithmetic, sample_bits: int) -> list[str]:
    if round_off.snr_db == -math.inf:
        return []
    snr = f"SNR {round_off.snr_db:.0f} dB" if math.isfinite(round_off.snr_db) else "no round-off"
    if not arithmetic.is_fixed:
        return [snr]
    step, worst_db = 2.0 ** (1 - sample_bits), round_off.worst_case_headroom_db
    worst_case = "" if worst_db is None else f" (worst case {round(worst_db, 1) + 0.0:.1f} dB)"
    return [
        snr,
        f"DC offset {round(round_off.dc_offset / step):,} LSB",
        f"headroom {round(round_off.headroom_db, 1) + 0.0:.1f} dB{worst_case}",
        format_count(round_off.overflows, "overflow") if round_off.overflows else "no overflow",
        _format_limit_cycle(round_off, step),
    ]


def _format_limit_cycle(round_off: RoundOff, step: float) -> str:
    if round_off.limit_cycle is None:
        return "rings too long to test for limit cycles"
    if round_off.limit_cycle:
        return f"limit cycle ±{math.ceil(round_off.limit_cycle / step):,} LSB"
    if round_off.stuck_at:
        return f"sticks at {round(round_off.stuck_at / step):,} LSB in silence"
    return "no limit cycle"
