import errno
import json
import os
import stat

import numpy as np
import pytest

from dspcore.datapath.target import Target
from dspcore.design.design import Design, Member
from dspcore.errors import FileError
from dspcore.filesystem import write_file
from dspcore.formats.design_file import LIMIT_BYTES, is_design_file, load_design, save_design
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.realization import best_structure
from dspcore.recipes.registry import RECIPES

DESIGN = Design.of(MaskRecipe.make_example(48_000), sample_rate_hz=48_000)


@pytest.fixture
def saved(tmp_path):
    save_design(DESIGN, tmp_path / "design.dspw")
    return tmp_path / "design.dspw"


def test_a_chain_of_every_kind_comes_back_equal(saved):
    # The resampler is last, because the members after it run at its output rate.
    kinds = sorted(RECIPES.values(), key=lambda kind: kind.kind == "resampler")
    chain = tuple(Member(kind.make_example(44_100), bypassed=bool(i % 2)) for i, kind in enumerate(kinds))
    design = Design(
        sample_rate_hz=np.float64(44_100), chain=chain, target=Target(arithmetic="f32", scaling="l2")
    )
    save_design(design, saved)
    assert load_design(saved) == design


def test_fitted_coefficients_come_back_equal(saved):
    fitted = best_structure(DESIGN.with_target(Target(arithmetic="q15")))
    save_design(fitted, saved)
    assert fitted.fitted is not None
    assert load_design(saved) == fitted


def test_the_file_holds_the_coefficients_for_other_programs(saved):
    assert json.loads(saved.read_text())["chain"][0]["coefficients"]["sos"] == DESIGN.filter.sos.tolist()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_again_by_an_editor(saved, encoding):
    renamed = saved.with_suffix(".txt")
    renamed.write_bytes(saved.read_text().replace("\n", "\r\n").encode(encoding))
    assert is_design_file(renamed)
    assert load_design(renamed) == DESIGN


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: "", "is empty"),
        (lambda text: text[:200], "damaged"),
        (lambda text: "[1, 2]", "not a DSP Workbench design"),
        (lambda text: "[" * 100_000, "nests too deeply"),
        (lambda text: " " * (LIMIT_BYTES + 1), "larger than the limit"),
        (lambda text: text.replace('"version": 3', '"version": 4'), "newer DSP Workbench"),
        (lambda text: text.replace('"kind": "mask"', '"kind": "wavelet"'), "wavelet"),
        (lambda text: text.replace('"margin"', '"margn"'), "margn"),
        (lambda text: text.replace('"ripple_db": 1.0', '"ripple_db": "one"'), "ripple_db"),
        (lambda text: text.replace('"ripple_db": 1.0', '"ripple_db": NaN'), "ripple"),
        (lambda text: text.replace("48000.0", "2000.0"), "Nyquist"),
    ],
)
def test_the_error_names_the_corruption(saved, damage, cause):
    saved.write_text(damage(saved.read_text()))
    with pytest.raises(FileError, match=cause) as raised:
        load_design(saved)
    assert saved.name in str(raised.value)


def test_a_full_disk_leaves_the_old_file_and_no_temporary_file(saved, monkeypatch):
    def raise_no_space(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", raise_no_space)
    with pytest.raises(FileError) as caught:
        save_design(DESIGN.with_sample_rate(8000), saved)
    assert caught.value.__cause__.errno == errno.ENOSPC
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize(("name", "cause"), [("missing/x.dspw", "no such file"), ("", "or a device")])
def test_an_unwritable_path_is_reported(tmp_path, name, cause):
    with pytest.raises(FileError, match=cause):
        save_design(DESIGN, tmp_path / name)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and modes")
def test_writing_keeps_links_and_permissions(saved):
    saved.chmod(0o600)
    link = saved.with_name("link")
    link.symlink_to(saved)
    write_file(link, "new")
    assert (link.is_symlink(), saved.read_text(), stat.S_IMODE(saved.stat().st_mode)) == (True, "new", 0o600)
