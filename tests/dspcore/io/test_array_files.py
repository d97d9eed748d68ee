import io
import random
import sys

import numpy as np
import pytest
from scipy import signal
from scipy.io import savemat

from dspcore import FileError, import_design
from dspcore.errors import SpecError
from dspcore.io.array_files import LoadLimits, Unloaded, load_mat, load_npz
from dspcore.io.signal_file import open_signal
from tests.dspcore.io.tables.test_binary_formats import write_mat73

SOS = signal.butter(4, 0.2, output="sos")


def save_to_buffer(save, arrays):
    save(file := io.BytesIO(), arrays)
    file.seek(0)
    return file


def save_npz(file, arrays):
    np.savez_compressed(file, **arrays)


def save_mat(file, arrays):
    savemat(file, arrays, do_compression=True)


@pytest.mark.parametrize(("save", "load"), [(save_npz, load_npz), (save_mat, load_mat)])
def test_limits_apply_to_the_decompressed_size_and_the_array_count(save, load):
    arrays = {name: np.zeros((1, 1000)) for name in "abc"}
    assert load(save_to_buffer(save, arrays), LoadLimits(25_000, 3)).keys() == arrays.keys()
    for limits in (LoadLimits(23_000, 3), LoadLimits(25_000, 2)):
        with pytest.raises(SpecError):
            load(save_to_buffer(save, arrays), limits)


def test_pickled_arrays_are_not_loaded():
    file = save_to_buffer(save_npz, {"x": np.array([{}], object)})
    assert load_npz(file, LoadLimits(10_000, 1)) == {"x": Unloaded.PICKLE}


def test_coefficients_are_imported_from_mat_7_3(tmp_path):
    path = write_mat73(tmp_path / "filter.mat", {"SOS": SOS})
    expected = signal.freqz_sos(SOS, [10, 100], fs=1000)[1]
    assert import_design(path, sample_rate_hz=1000).filter.response([10, 100]) == pytest.approx(expected)


@pytest.mark.parametrize("read_file", [open_signal, import_design])
def test_mat_7_3_without_h5py_is_rejected_with_the_remedy(tmp_path, monkeypatch, read_file):
    monkeypatch.setitem(sys.modules, "h5py", None)
    path = tmp_path / "signal.mat"
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with pytest.raises(FileError, match=r"h5py.*-v7.*Python 3\.14"):
        read_file(path)


def test_damaged_tags_do_not_crash_the_importer(tmp_path):
    savemat(path := tmp_path / "filter.mat", {"filter": {"SOS": SOS, "note": "hi"}, "fs": 1000})
    original, generator, error_count = path.read_bytes(), random.Random(0), 0
    for _ in range(100):
        content = bytearray(original)
        content[generator.randrange(128, len(original), 4)] = generator.choice((0, 8, 14, 200))
        path.write_bytes(content)
        try:
            assert import_design(path).sample_rate_hz > 0
        except FileError:
            error_count += 1
    assert 10 < error_count < 100
