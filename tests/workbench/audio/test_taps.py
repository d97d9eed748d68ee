import io

import numpy as np
import pytest

from tests.workbench.audio.listening import Samples
from workbench.audio.messages import Packet, Play
from workbench.audio.playback_plan import PlaybackPlan
from workbench.audio.taps import READABLE_FRAMES, RING_FRAMES, Tap, TapReader


def make_numbered_frames(start, stop):
    return np.arange(start, stop)[:, None] * np.array([1.0, -1.0])


def test_a_reader_gets_every_frame_once_across_the_wrap(memory, rng):
    ring = memory.rings[Tap.OUTPUT]
    reader, blocks = TapReader(ring), []
    while ring.written < 3 * RING_FRAMES:
        ring.write(make_numbered_frames(ring.written, ring.written + rng.integers(0, 100_000)))
        blocks.append(reader.read())
    np.testing.assert_array_equal(np.concatenate(blocks), make_numbered_frames(0, ring.written))
    assert reader.lost_frames == 0


def test_a_slow_reader_counts_lost_frames(memory):
    ring = memory.rings[Tap.OUTPUT]
    reader = TapReader(ring)
    ring.write(make_numbered_frames(0, 2 * RING_FRAMES))
    np.testing.assert_array_equal(reader.read(), make_numbered_frames(reader.lost_frames, 2 * RING_FRAMES))
    assert reader.lost_frames == 2 * RING_FRAMES - READABLE_FRAMES


def test_read_latest_excludes_the_previous_signal(memory):
    ring = memory.rings[Tap.AFTER]
    ring.write(make_numbered_frames(100, 200))
    ring.begin(8000)
    ring.write(make_numbered_frames(1, 3))
    assert ring.read_latest(4)[:, 0].tolist() == [0, 0, 1, 2]
    assert ring.sample_rate_hz == 8000


def test_a_packet_carries_arrays_and_truncation_raises_eof():
    pipe = io.BytesIO()
    Packet.pack(7, Play(Samples(make_numbered_frames(0, 999)[::2], 8000), PlaybackPlan(), True)).write(pipe)
    packet = Packet.read(io.BytesIO(pipe.getvalue()))
    assert packet.serial == 7
    np.testing.assert_array_equal(packet.unpack().source.samples, make_numbered_frames(0, 999)[::2])
    with pytest.raises(EOFError):
        Packet.read(io.BytesIO(pipe.getvalue()[:-1]))
