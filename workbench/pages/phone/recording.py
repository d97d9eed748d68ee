"""A decoded audio file, with the samples for its spectrogram."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dspcore import RawFormat
from dspcore.analysis.spectrum import choose_fft_size, compute_spectrogram_db
from dspcore.arrays import Floats
from dspcore.dtmf import Decoding, KeyEvent
from dspcore.dtmf.decoding import decode_blocks, read_blocks
from dspcore.dtmf.keys import WINDOW_HOPS
from dspcore.dtmf.readings import BankReading
from dspcore.processing.sample_store import BLOCK_SAMPLES, SampleStore
from dspcore.progress import Progress
from workbench.audio.source import as_stereo

SEGMENT_S = 0.04
_MAX_MEASURED_S = 2.0
_COLUMN_COUNT = 1400


@dataclass(frozen=True, eq=False)
class Recording:
    """`store` holds every channel at `store_rate_hz`, which is under 16 kHz."""

    path: Path
    raw: RawFormat | None
    decoding: Decoding
    duration_s: float
    store: SampleStore
    store_rate_hz: float
    threshold_dbm0: float

    def measure_event(self, event: KeyEvent) -> BankReading:
        """Run the Goertzel bank again over the middle of `event`. This is quick enough for the GUI thread."""
        from dspcore.dtmf import DtmfReceiver

        rate_hz, middle_s = self.store_rate_hz, event.start_s + event.duration_s / 2
        half_s = min(event.duration_s, _MAX_MEASURED_S) / 2 + SEGMENT_S
        start, stop = round((middle_s - half_s) * rate_hz), round((middle_s + half_s) * rate_hz)
        receiver = DtmfReceiver(sample_rate_hz=rate_hz)
        receiver.process(self._read_padded(start, stop)[:, event.channel])
        # The first windows are partly empty.
        times_s, levels = receiver.frame_times_s[WINDOW_HOPS:], receiver.levels_dbm0[WINDOW_HOPS:]
        return BankReading.from_event(event, start / rate_hz + times_s, levels, rate_hz, self.threshold_dbm0)

    def compute_spectrogram(
        self, start_s: float, stop_s: float, progress: Progress
    ) -> tuple[Floats, float, float]:
        """Return levels shaped (columns, bins), and their time span. Each column is a maximum over time."""
        rate_hz, size = self.store_rate_hz, choose_fft_size(SEGMENT_S, self.store_rate_hz)
        start = min(max(math.floor(start_s * rate_hz), 0), self.store.frames)
        frames = max(min(math.ceil(stop_s * rate_hz), self.store.frames) - start, 1)
        segments = math.ceil(frames / _COLUMN_COUNT / (size // 2))
        hop = max(math.ceil(frames / _COLUMN_COUNT / segments), size // 32)
        width, parts = segments * hop, []
        count, step = math.ceil(frames / width), max(BLOCK_SAMPLES // width, 1)
        for column in range(0, count, step):
            first = start + column * width + (hop - size) // 2
            samples = self._read_padded(first, first + min(step, count - column) * width + size - hop)
            parts.append(
                compute_spectrogram_db(
                    samples if self.store.channels == 1 else as_stereo(samples), size=size, hop=hop
                )
                .reshape(-1, segments, size // 2 + 1)
                .max(1)
            )
            progress(column / count)
        return np.concatenate(parts), start / rate_hz, (start + count * width) / rate_hz

    def _read_padded(self, start: int, stop: int) -> Floats:
        samples, before = self.store.read(start, stop), min(max(-start, 0), stop - start)
        return np.pad(samples, ((before, stop - start - before - len(samples)), (0, 0)))


def read_recording(path: Path, raw: RawFormat | None, threshold_dbm0: float, progress: Progress) -> Recording:
    from dspcore.dtmf.decimator import Decimator
    from dspcore.io.audio.reader import AudioReader

    with AudioReader(path, raw=raw) as reader:
        blocks, rate_hz = read_blocks(reader, progress), reader.sample_rate_hz
        decimators = [Decimator(rate_hz) for _ in range(reader.channels)]
        store = SampleStore(len(decimators), dtype=np.float32)

        def store_blocks() -> Iterator[Floats]:
            for block in blocks:
                samples = block / 2.0**15 if block.dtype == np.int16 else block
                channels = zip(decimators, samples.reshape(len(samples), reader.channels).T, strict=True)
                store.append(
                    np.column_stack([decimator.process(channel.copy()) for decimator, channel in channels])
                )
                yield block

        events = decode_blocks(store_blocks(), reader.channels, rate_hz, threshold_dbm0)
        decoding, duration_s = Decoding(events, tuple(reader.notes)), reader.frames / rate_hz
        return Recording(path, raw, decoding, duration_s, store, decimators[0].output_rate_hz, threshold_dbm0)
