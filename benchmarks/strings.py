"""CPU time per voice and sample, against STK's Plucked (Debian: g++ and libstk-dev)."""

import shutil
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from dspcore.pitch import KEYS
from dspcore.strings.synthesizer import Synthesizer
from dspcore.strings.tone import PRESETS, Model, Tone
from dspcore.strings.tuning import tune

RATE, FRAME_COUNT, RUN_COUNT = 48_000, 2**18, 9
BLOCKS = {256: "as played live", 8192: "as rendered to a file"}
CHORD = range(33, 97)

# The same job: pluck 64 keys, then mix them a block at a time. It prints the seconds that each part took.
STK_PROGRAM = f"""
#include <stk/Plucked.h>
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <vector>
int main(int, char **words) {{
    stk::Stk::setSampleRate({RATE});
    std::vector<stk::Plucked> voices({len(CHORD)});
    std::vector<double> mix(std::atoi(words[1]));
    double heard = 0;
    std::clock_t start = std::clock();
    int key = {CHORD[0]};
    for (auto &voice : voices) voice.noteOn(440 * std::exp2((key++ - 69) / 12.0), 0.8);
    std::clock_t plucked = std::clock();
    for (size_t done = 0; done < {FRAME_COUNT}; done += mix.size()) {{
        std::fill(mix.begin(), mix.end(), 0.0);
        for (auto &voice : voices)
            for (double &sample : mix) sample += voice.tick();
        heard += mix[0];
    }}
    double second = CLOCKS_PER_SEC;
    std::printf("%f %f %g", (plucked - start) / second, (std::clock() - plucked) / second, heard);
}}
"""


def build_stk(directory: Path) -> Path | None:
    source, program = directory / "plucked.cpp", directory / "plucked"
    source.write_text(STK_PROGRAM)
    command = ["g++", "-O3", "-march=native", str(source), "-o", str(program), "-lstk"]
    return program if shutil.which("g++") and subprocess.run(command).returncode == 0 else None


def measure_stk(program: Path, block: int) -> list[float]:
    words = subprocess.run([program, str(block)], capture_output=True, check=True).stdout.split()
    return [float(word) for word in words[:2]]


def measure_workbench(tone: Tone, block: int, *, after_s: float = 0.0) -> list[float]:
    """The seconds for the plucks, and for the blocks that start `after_s` into the chord."""
    synthesizer = Synthesizer(tone, sample_rate_hz=RATE)
    start = time.process_time()
    for key in CHORD:
        synthesizer.pluck(key)
    pluck_s = time.process_time() - start
    synthesizer.generate(round(after_s * RATE))
    start = time.process_time()
    for _ in range(FRAME_COUNT // block):
        synthesizer.generate(block)
    render_s = time.process_time() - start
    assert len(synthesizer.ringing_keys) == len(CHORD), (
        "a voice ended early, so the time would be understated"
    )
    return [pluck_s, render_s]


def compare_synthesizers(program: Path | None, block: int) -> None:
    steel, overdriven = (replace(PRESETS[name], decay_s=10.0) for name in ("steel", "overdriven"))
    jobs = {
        "steel": lambda: measure_workbench(steel, block),
        "steel, 100 dB down": lambda: measure_workbench(steel, block, after_s=16),
        "overdriven": lambda: measure_workbench(overdriven, block),
    }
    if program:
        jobs["STK Plucked"] = lambda: measure_stk(program, block)
    best = np.min([[job() for job in jobs.values()] for _ in range(RUN_COUNT)], axis=0)
    print(f"Blocks of {block}, {BLOCKS[block]}\n{'':22}µs a pluck   ns a voice and sample")
    for name, (pluck_s, render_s) in zip(jobs, best / len(CHORD), strict=True):
        print(f"  {name:20}{1e6 * pluck_s:10.0f}{1e9 * render_s / FRAME_COUNT:10.2f}")
    if program:
        ours, stk = best[0], best[-1]
        print(
            f"  Steel: {stk[1] / ours[1]:.1f} times STK's speed, {sum(stk) / sum(ours):.1f} with the plucks"
        )


def main() -> None:
    print(f"{len(CHORD)} voices for {FRAME_COUNT / RATE:.1f} s, best of {RUN_COUNT}")
    with tempfile.TemporaryDirectory() as directory:
        program = build_stk(Path(directory))
        for block in BLOCKS:
            compare_synthesizers(program, block)
    print("Worst pitch error of the 88 keys at 44.1 and 48 kHz, from the loop's pole, in cents")
    for model in Model:
        loops = (tune(key, Tone(model=model), sample_rate_hz=rate) for key in KEYS for rate in (44_100, RATE))
        print(f"  {model:22}{max(abs(loop.error_cents) for loop in loops):6.3g}")


if __name__ == "__main__":
    main()
