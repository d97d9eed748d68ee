"""The impulse response as a WAV file, for convolvers."""

import io
import struct

import numpy as np

from dspcore.arrays import Floats
from dspcore.codegen.export import SOFTWARE_NAME, Export
from dspcore.design.design import Design
from dspcore.errors import SpecError
from dspcore.filters.fir import MAX_TAP_COUNT
from dspcore.formats.exporters.format import Format, Group
from dspcore.processing.filters import make_processor
from dspcore.realization import realize
from dspcore.realization.quantization.chain import list_requirements
from dspcore.units import format_count, format_frequency

_MIN_TRUNCATION_DB = 120.0
"""An IIR response is truncated where the tail's L1 norm is this far below the total."""
_TRUNCATION_MARGIN_DB = 40.0
"""The tail is also this far below the deepest stopband."""
_MAX_FLOAT32_ATTENUATION_DB = 120.0
"""Rounding to float32 would raise a deeper stopband."""
_MAX_RATE_HZ = 2**29


def _write_wav(export: Export) -> bytes:
    from scipy.io import wavfile

    rate, file = export.design.sample_rate_hz, io.BytesIO()
    if not 0.5 < rate < _MAX_RATE_HZ:
        raise SpecError(
            f"A WAV file cannot store a sample rate of {format_frequency(rate)}. Export CSV.", "format"
        )
    dtype = np.float32 if _get_attenuation_db(export.design) <= _MAX_FLOAT32_ATTENUATION_DB else np.float64
    wavfile.write(file, round(rate), _compute_impulse_response(export.design).astype(dtype))
    # A LIST chunk names the software, so that a later export can distinguish this file from a recording.
    software = SOFTWARE_NAME.encode() + bytes(2 - len(SOFTWARE_NAME) % 2)
    info = struct.pack("<4sI4s4sI", b"LIST", 12 + len(software), b"INFO", b"ISFT", len(software))
    body = file.getvalue()[8:] + info + software
    return struct.pack("<4sI", b"RIFF", len(body)) + body


def _get_attenuation_db(design: Design) -> float:
    return max((spec.noise_limit_db or 0 for spec, _, _ in list_requirements(design)), default=0)


def _get_truncation_db(design: Design) -> float:
    return max(_MIN_TRUNCATION_DB, _get_attenuation_db(design) + _TRUNCATION_MARGIN_DB)


def _compute_impulse_response(design: Design) -> Floats:
    filter, truncation_db = realize(design).filter, _get_truncation_db(design)
    if filter.is_fir:
        return filter.ba[0]
    if filter.estimate_settling_samples(truncation_db) < 4 * MAX_TAP_COUNT:
        response = make_processor(filter).process(
            np.eye(1, int(filter.estimate_settling_samples(2 * truncation_db)))[0]
        )
        tail_norms = np.abs(response)[::-1].cumsum()[::-1]
        if (
            count := int(np.count_nonzero(tail_norms > tail_norms[0] * 10 ** (-truncation_db / 20)))
        ) <= MAX_TAP_COUNT:
            return response[: max(count, 1)]
    raise SpecError(
        f"The impulse response exceeds the limit of {MAX_TAP_COUNT:,} samples. Export the coefficients.",
        "format",
    )


def _list_notes(design: Design) -> list[str]:
    filter, warnings = realize(design).filter, []
    if not filter.is_fir:
        count = format_count(len(_compute_impulse_response(design)), "sample")
        warnings.append(f"Truncated after {count}, where the tail is {_get_truncation_db(design):g} dB down.")
    if not design.sample_rate_hz.is_integer():
        warnings.append(f"A WAV sample rate is an integer, so it becomes {round(design.sample_rate_hz)} Hz.")
    return warnings


WAV = Format(
    name="wav",
    title="Impulse response (WAV)",
    group=Group.AUDIO,
    suffix=".wav",
    summary="The impulse response as floating-point samples, for any convolver at the design's sample rate.",
    write=_write_wav,
    supports_delay_lines=True,
    extra_notes=_list_notes,
)
