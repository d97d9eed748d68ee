"""`design`: an IIR or FIR lowpass, highpass, bandpass or bandstop, or a multiband FIR filter."""

import argparse

from dspcore import Band, Margin, Mask, MaskRecipe, OrderRecipe, Recipe, SpecError, reporting_to
from dspcore.design.mask import ToleranceMask, validate_edges
from dspcore.fir import FirMaskRecipe, FirWindowRecipe, Phase, Transitions
from dspcore.fir.conversions import (
    DEFAULT_RIPPLE_DB,
    make_centred_mask,
    with_achieved_levels,
    with_steepest_mask,
)
from dspcore.fir.methods import METHODS
from dspcore.fir.windows import WINDOWS
from dspcore.iir.families import FAMILIES
from dspcore.recipes.conversions import with_unity_dc
from workbench.cli.console import show_progress, warn
from workbench.cli.design_output import Destination, add_output_arguments
from workbench.cli.parser import (
    BAND_CHOICES,
    add_mask_arguments,
    collect_options,
    number,
    parse_frequencies,
    parse_mask_arguments,
    parse_multiband_arguments,
    reject_options,
)

_DEFAULT_ATTENUATION_DB = 60.0
_EDGE_FIELDS = ("pass_hz", "stop_hz")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Frequencies may be written 1500, 1.5k, 1.5kHz or 0.03fs; the lower edge comes first."
    parser.add_argument(
        "family",
        metavar="FAMILY",
        type=str.lower,
        choices=list(dict.fromkeys([*FAMILIES, *METHODS, *WINDOWS])),
        help=f"IIR: {', '.join(FAMILIES)}. FIR: {', '.join(METHODS)}. FIR by cutoff only: "
        + ", ".join(name for name in WINDOWS if name not in METHODS),
    )
    parser.add_argument(
        "band", metavar="BAND", type=str.lower, choices=BAND_CHOICES, help=", ".join(BAND_CHOICES)
    )
    add_output_arguments(parser)
    parser.add_argument(
        "--unity-dc",
        action="store_true",
        help="a gain of exactly 1 at 0 Hz, kept through quantization; the mask moves with it",
    )

    mask = parser.add_argument_group(
        "from a mask, at the minimum order or length", "--ripple and --attenuation also apply with --cutoff."
    )
    add_mask_arguments(mask.add_argument)
    mask.add_argument(
        "--margin",
        choices=Margin,
        help="how to allocate the margin of an integer IIR order (default: shared)",
    )

    fixed = parser.add_argument_group("from an order and cutoff")
    fixed.add_argument(
        "--order",
        metavar="N",
        type=int,
        help="an IIR bandpass or bandstop has 2N poles; an FIR filter N + 1 taps",
    )
    cutoff_definitions = "; ".join(f"{name}: {family.cutoff_meaning}" for name, family in FAMILIES.items())
    fixed.add_argument(
        "--cutoff", dest="cutoff_hz", metavar="F", nargs="+", help=f"{cutoff_definitions}; FIR: about -6 dB"
    )

    fir = parser.add_argument_group("for FIR filters")
    fir.add_argument(
        "--taps", dest="length", metavar="N", type=int, help="a fixed length, with a mask or a cutoff"
    )
    fir.add_argument("--phase", choices=Phase, help="default: linear")
    fir.add_argument(
        "--transitions",
        choices=Transitions,
        help="the wider transitions of an equiripple filter: bounded by 0 dB, which minimizes "
        "the length (the default), or narrowed to the steepest, which removes their lobes",
    )
    fir.add_argument("--beta", metavar="X", type=number, help="a Kaiser window's shape, with --cutoff")


def run(arguments: argparse.Namespace) -> None:
    destination = Destination(arguments)
    is_iir, rate_hz = arguments.family in FAMILIES, destination.sample_rate_hz
    with show_progress("Designing") as progress, reporting_to(progress):
        _validate_multiband_options(arguments)
        recipe = (_build_iir_recipe if is_iir else _build_fir_recipe)(arguments, rate_hz)
        design = destination.build_design(with_unity_dc(recipe, arguments.unity_dc))
    destination.write(design)
    if is_iir and arguments.cutoff_hz is not None:
        print(f"The cutoff is {FAMILIES[arguments.family].cutoff_meaning}.")
    recipe = design.chain[-1].recipe
    if isinstance(recipe, FirMaskRecipe) and recipe.has_lobes(design.member_filters[-1]):
        print(
            "A wider transition has lobes of up to 0 dB, which saves taps. --transitions narrowed has none."
        )


def _validate_multiband_options(arguments: argparse.Namespace) -> None:
    if arguments.band != "multiband":
        reject_options(arguments, ["bands"], f"This flag requires multiband, got {arguments.band}.")
    elif arguments.family not in METHODS:
        raise SpecError(f"A multiband mask requires one of {', '.join(METHODS)}, got {arguments.family}.")
    else:
        reject_options(arguments, ["cutoff_hz", "beta"], "A multiband filter is specified by --band.")


def _build_iir_recipe(arguments: argparse.Namespace, rate_hz: float) -> Recipe:
    family = FAMILIES[arguments.family]
    message = f"This flag requires an FIR method, such as equiripple, got {arguments.family}."
    reject_options(arguments, ("length", "phase", "transitions", "beta"), message)
    if arguments.order is None and arguments.cutoff_hz is None:
        mask = _build_mask(arguments, rate_hz)
        return MaskRecipe(family=arguments.family, mask=mask, **collect_options(arguments, "margin"))
    reject_options(arguments, (*_EDGE_FIELDS, "margin"), "Specify either a mask, or --order and --cutoff.")
    if arguments.order is None or arguments.cutoff_hz is None:
        raise SpecError("Specify both --order and --cutoff.")
    _warn_of_unused_levels(arguments, family.title, family.uses_ripple, family.uses_attenuation)
    return OrderRecipe(
        cutoff_hz=parse_frequencies(arguments, "cutoff_hz", rate_hz),
        **collect_options(arguments, "family", "band", "order", "ripple_db", "attenuation_db"),
    )


def _build_fir_recipe(arguments: argparse.Namespace, rate_hz: float) -> Recipe:
    reject_options(arguments, ["margin"], f"This flag requires an IIR family, got {arguments.family}.")
    if arguments.order is None:
        return _build_fir_recipe_of_length(arguments, arguments.length, rate_hz)
    reject_options(arguments, ["length"], "Specify either --taps or --order.")
    try:
        return _build_fir_recipe_of_length(arguments, arguments.order + 1, rate_hz)
    except SpecError as error:
        if error.field != "length":
            raise
        raise SpecError(f"Order {arguments.order} is {arguments.order + 1} taps. {error}", "order") from error


def _build_fir_recipe_of_length(arguments: argparse.Namespace, length: int | None, rate_hz: float) -> Recipe:
    def build_mask_recipe(mask: ToleranceMask) -> FirMaskRecipe:
        options = collect_options(arguments, "phase", "transitions")
        return FirMaskRecipe(mask=mask, method=arguments.family, length=length, **options)

    if arguments.band == "multiband":
        return build_mask_recipe(parse_multiband_arguments(arguments, rate_hz))
    if arguments.family not in METHODS:
        message = f"The {arguments.family} window requires --taps and --cutoff. For a mask, use kaiser."
        reject_options(arguments, _EDGE_FIELDS, message)
    elif arguments.cutoff_hz is None:
        reject_options(arguments, ["beta"], "A mask determines beta. This flag requires --taps and --cutoff.")
        if length is None or collect_options(arguments, "ripple_db", "attenuation_db"):
            return build_mask_recipe(_build_mask(arguments, rate_hz))
        arguments.ripple_db, arguments.attenuation_db = DEFAULT_RIPPLE_DB, _DEFAULT_ATTENUATION_DB
        mask = _build_mask(arguments, rate_hz)
        return with_achieved_levels(build_mask_recipe(mask), mask, rate_hz)

    reject_options(arguments, _EDGE_FIELDS, "Specify either a mask or --cutoff.")
    if length is None or arguments.cutoff_hz is None:
        raise SpecError("Specify both --taps and --cutoff.")
    cutoff_hz, band = parse_frequencies(arguments, "cutoff_hz", rate_hz), Band(arguments.band)
    if window := WINDOWS.get(arguments.family):
        reject_options(arguments, ["transitions"], "This flag requires a mask.")
        _warn_of_unused_levels(arguments, window.title, False, window.attenuation_db is None)
        options = collect_options(arguments, "attenuation_db", "phase", "beta")
        return FirWindowRecipe(window=window.name, band=band, length=length, cutoff_hz=cutoff_hz, **options)
    reject_options(arguments, ["beta"], f"This flag requires the kaiser window, got {arguments.family}.")
    levels_db = (
        DEFAULT_RIPPLE_DB if arguments.ripple_db is None else arguments.ripple_db,
        _DEFAULT_ATTENUATION_DB if arguments.attenuation_db is None else arguments.attenuation_db,
    )
    cutoff_hz = validate_edges(band, cutoff_hz, "cutoff_hz", "cutoff")
    mask = make_centred_mask(band, cutoff_hz, rate_hz / 20, levels_db, rate_hz)
    return with_steepest_mask(build_mask_recipe(mask), mask, rate_hz)


def _build_mask(arguments: argparse.Namespace, rate_hz: float) -> Mask:
    return parse_mask_arguments(arguments, rate_hz, " Or specify --order and --cutoff.")


def _warn_of_unused_levels(
    arguments: argparse.Namespace, title: str, uses_ripple: bool, uses_attenuation: bool
) -> None:
    for flag, is_used in (("ripple", uses_ripple), ("attenuation", uses_attenuation)):
        if not is_used and getattr(arguments, f"{flag}_db") is not None:
            warn(f"--{flag} has no effect on a {title} filter of a specified order.")
