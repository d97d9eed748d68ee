"""The prototype families. A new one is a module and an entry here."""

from dspcore.iir.families.bessel import Bessel, Bessel3dB
from dspcore.iir.families.butterworth import Butterworth, LinkwitzRiley
from dspcore.iir.families.chebyshev import Chebyshev1, Chebyshev2
from dspcore.iir.families.elliptic import Elliptic
from dspcore.iir.families.family import Family, MaskFamily

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Butterworth(),
        Chebyshev1(),
        Chebyshev2(),
        Elliptic(),
        Bessel(),
        Bessel3dB(),
        LinkwitzRiley(),
    )
}
MASK_FAMILIES = {name: family for name, family in FAMILIES.items() if isinstance(family, MaskFamily)}
