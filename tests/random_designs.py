"""Seeded random designs that combine resamplers, channels, delays, snapshots and quantized targets."""

from dataclasses import replace
from functools import cache

from dspcore import Design, Mask, MaskBand, MaskRecipe, Member, MultibandMask, OrderRecipe, Snapshot, Target
from dspcore.curves import adjust_way, split_into_ways
from dspcore.datapath.target import Arithmetic, Scaling, Structure
from dspcore.fir import FirMaskRecipe, FirWindowRecipe, MovingAverage
from dspcore.multirate import Resampler
from dspcore.special import (
    Allpass,
    Comb,
    CriticallyDamped,
    Delay,
    Gain,
    HumRemover,
    Notch,
    Peak,
    PluckedString,
    Smoother,
)

RATE_HZ = 48_000
RESAMPLERS = [
    Resampler(output_rate_hz=24_000, pass_hz=6000, ripple_db=1, attenuation_db=40),
    Resampler(output_rate_hz=32_000, pass_hz=6000, ripple_db=1, attenuation_db=40),
    Resampler(output_rate_hz=96_000, pass_hz=9000, ripple_db=1, attenuation_db=40, nonlinear_phase=True),
    Resampler(output_rate_hz=6000, pass_hz=1000, ripple_db=1, attenuation_db=40, cic=True),
]


@cache
def _design_resampler(recipe):
    return Design.of(recipe, sample_rate_hz=RATE_HZ).results


def extend_design(design, *, has_resampler, has_channels):
    """Return `design`, which is at `RATE_HZ`, with different channels, a final resampler, or both."""
    chain = list(design.chain)
    if has_channels:
        if not design.filter.is_multirate:
            chain[-1] = replace(chain[-1], channels="L")
        chain.append(Member(Delay(samples=12), channels="R"))
    chain += [Member(RESAMPLERS[0])] * (has_resampler and not design.filter.is_multirate)
    return replace(design, chain=chain, results=(*design.results, *_design_resampler(RESAMPLERS[0])))


def make_recipe(random, rate_hz):
    """Return a recipe that has one sample rate and is valid at `rate_hz`."""
    edge_hz, unity_dc = round(random.uniform(0.04, 0.12) * rate_hz), random.random() < 0.6
    mask = Mask(
        band="lowpass",
        pass_hz=edge_hz,
        stop_hz=2 * edge_hz,
        ripple_db=1,
        attenuation_db=35,
        unity_dc=unity_dc,
    )
    bands = [
        MaskBand("pass", 0, edge_hz, 1),
        MaskBand("stop", edge_hz + rate_hz / 12, 0.3 * rate_hz, 30),
        MaskBand("pass", 0.4 * rate_hz, rate_hz / 2, 2),
    ]
    return random.choice(
        [
            MaskRecipe(family=random.choice(["elliptic", "chebyshev1"]), mask=mask),
            FirMaskRecipe(mask=mask),
            FirMaskRecipe(mask=MultibandMask(bands=bands, unity_dc=unity_dc)),
            FirWindowRecipe(
                window="hann", band="lowpass", length=41, cutoff_hz=edge_hz / 4, unity_dc=unity_dc
            ),
            MovingAverage(length=random.choice([3, 12]), unity_dc=unity_dc),
            Smoother(frequency_hz=edge_hz, unity_dc=unity_dc),
            CriticallyDamped(frequency_hz=edge_hz, order=3, unity_dc=unity_dc),
            Delay(samples=random.choice([0, 1, 7, 60])),
            Delay(samples=random.choice([0.3, 2.5, 40.25])),
            Notch(frequency_hz=edge_hz, q=2, depth_db=random.choice([None, 20])),
            Peak(frequency_hz=edge_hz, gain_db=random.choice([-6, 3])),
            Gain(gain_db=random.choice([0, -6]), inverted=random.random() < 0.3),
            HumRemover(frequency_hz=0.9 * rate_hz, harmonics=2, width_hz=edge_hz / 4, aliases=True),
            Allpass(frequency_hz=edge_hz),
            Comb(delay_samples=11, feedback=0.4, normalized=True),
            PluckedString(delay_samples=6, radius=0.9),
        ]
    )


def make_target(random):
    arithmetic = random.choice(list(Arithmetic))
    lengths = [None, None, 12, 16] if arithmetic is Arithmetic.Q15 else [None, None, 18, 24]
    return Target(
        structure=random.choice([None, None, *Structure]),
        arithmetic=arithmetic,
        scaling=random.choice([Scaling.PEAK, *Scaling]),
        coefficient_bits=random.choice([None, *lengths]),
        data_bits=random.choice(lengths) if arithmetic.is_fixed else None,
        scale_taps=random.random() < 0.8,
    )


def make_design(random, *, has_resampler, has_channels):
    """Return a design at `RATE_HZ`, with two channels at most. `random` is a `random.Random`."""
    chain, results, rate_hz, count = [], (), RATE_HZ, random.randint(1, 3)
    resampler_index = random.randint(0, count) if has_resampler else None
    for index in range(count + 1):
        if index == resampler_index:
            resampler = random.choice(RESAMPLERS)
            chain.append(Member(resampler))
            results, rate_hz = _design_resampler(resampler), resampler.output_rate_hz
        if index < count:
            channels = random.choice(["L", "R", *[()] * bool(index)]) if has_channels else ()
            chain.append(Member(make_recipe(random, rate_hz), random.random() < 0.1, channels=channels))
    design = Design(sample_rate_hz=RATE_HZ, chain=chain, results=results)
    if has_channels and not has_resampler and random.random() < 0.4:
        lowpass = OrderRecipe(family="linkwitz-riley", band="lowpass", order=4, cutoff_hz=rate_hz / 10)
        shared = [member for member in design.chain if not member.channels]
        design = split_into_ways(design.with_chain((*shared, Member(lowpass))), len(shared))
        design = adjust_way(design, "R", gain_db=-3, delay=Delay(samples=2.5), inverted=True)
    design = design.with_target(make_target(random))
    if random.random() < 0.4:
        other = make_design(random, has_resampler=random.random() < 0.5, has_channels=random.random() < 0.5)
        design = design.with_snapshots([Snapshot("Before", other)])
    return design
