import numpy as np
import pytest

from dspcore.analysis.peaks import PeakPyramid
from dspcore.errors import FileError
from dspcore.processing.sample_store import SampleStore


def test_samples_round_trip_and_leave_no_file(tmp_path, rng):
    x = rng.normal(size=(700_000, 2))
    with SampleStore(2, directory=tmp_path) as store:
        for block in np.array_split(x, 7):
            store.append(block)
        x[1000:1010] = 0
        store.write(1000, x[1000:1010])
        assert np.array_equal(np.concatenate(list(store.read_blocks())), x)
        assert np.array_equal(store.read(-5, 3), x[:3])
        assert np.array_equal(store.read_channel(1, 600_000, 800_000), x[600_000:, 1])
        assert store.read(800_000, 900_000).shape == (0, 2)
    assert list(tmp_path.iterdir()) == []


def test_a_missing_scratch_directory_is_reported(tmp_path):
    with (
        SampleStore(1, directory=tmp_path / "gone") as store,
        pytest.raises(FileError, check=lambda error: error.path == str(tmp_path / "gone")),
    ):
        store.append(np.zeros((2**21, 1)))


@pytest.mark.parametrize("span", [(0, 1_000_003), (400_000, 700_000), (554_000, 558_000), (555_500, 555_600)])
def test_one_sample_shows_in_the_outline_at_every_zoom(rng, span):
    x = rng.uniform(-0.1, 0.1, (1_000_003, 2))
    x[555_555, 1] = 0.75
    with SampleStore(2) as store:
        peaks = PeakPyramid(store)
        for block in np.array_split(x, 9):
            store.append(block)
            peaks.add(block)
        peaks.finish()
        positions, highs, _ = peaks.compute_outline(1, *span, 200)
        assert highs.max() == 0.75 == peaks.get_range(1)[1]
        assert abs(positions[highs.argmax()] - 555_555) <= (span[1] - span[0]) / 200
        assert peaks.get_range(0) == (x[:, 0].min(), x[:, 0].max())
