import pytest

from dspcore.datapath.target import Target
from dspcore.design.design import Design
from dspcore.design.mask import Mask
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.iir.order_recipe import OrderRecipe


@pytest.fixture
def make_order_recipe():
    def make_recipe(family, order, cutoff_hz, band="lowpass"):
        return OrderRecipe(
            family=family, band=band, order=order, cutoff_hz=cutoff_hz, ripple_db=1, attenuation_db=60
        )

    return make_recipe


@pytest.fixture
def make_mask_recipe():
    def make_recipe(family, band, pass_hz, stop_hz, ripple_db=1, attenuation_db=60):
        mask = Mask(
            band=band, pass_hz=pass_hz, stop_hz=stop_hz, ripple_db=ripple_db, attenuation_db=attenuation_db
        )
        return MaskRecipe(family=family, mask=mask)

    return make_recipe


@pytest.fixture
def make_design():
    return lambda *recipes, rate=48000, **target: Design.of(
        *recipes, sample_rate_hz=rate, target=Target(**target)
    )
