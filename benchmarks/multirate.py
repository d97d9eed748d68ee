"""Measures the cost of planned resamplers, and the processor time of each search."""

import time

from dspcore.multirate import Resampler

CASES = {
    "By 48": (1_474_560, 30_720, 10_000, 20_720, 0.005, 90),
    "By 8": (16_000, 2000, 880, 960, 0.02, 60),
    "PDM to PCM, by 48": (2_304_000, 48_000, 6000, 10_000, 0.1, 89),
    "Sensor, by 100": (25_600, 256, 100, 156, 0.1, 80),
    "44.1 to 16 kHz": (44_100, 16_000, 7000, 9000, 0.1, 80),
    "48 to 44.1 kHz": (48_000, 44_100, 20_000, 22_050, 0.05, 100),
    "8 to 48 kHz": (8000, 48_000, 3400, 4600, 0.05, 80),
}
"""The input rate, and then `FIELDS`."""
FIELDS = "output_rate_hz", "pass_hz", "stop_hz", "ripple_db", "attenuation_db"


def make_resampler(name, **options):
    return Resampler(**dict(zip(FIELDS, CASES[name][1:], strict=True)), **options)


def report_plans():
    Resampler(output_rate_hz=1).design(2)  # Imports the search.
    for name, (rate_hz, *_) in CASES.items():
        for nonlinear_phase in (False, True):
            resampler = make_resampler(name, nonlinear_phase=nonlinear_phase, cic=name.startswith("PDM"))
            start = time.process_time()
            plan = resampler.list_plans(rate_hz)[0]
            seconds, phase = time.process_time() - start, "any" if nonlinear_phase else "linear"
            print(f"{name:18} {phase:6} {plan.multiplies_per_input:7.2f} {seconds:4.1f} s  {plan.describe()}")


if __name__ == "__main__":
    report_plans()
