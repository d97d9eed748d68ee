"""Yosys's cell counts for two exported filters on a Lattice iCE40 UltraPlus. It needs `yosys`."""

import json
import re
import subprocess
import tempfile
from pathlib import Path

from dspcore import Design, Mask, MaskRecipe, Target, fit
from dspcore.fir import FirMaskRecipe
from dspcore.formats.exporters import render

MASK = Mask(band="lowpass", pass_hz=6000, stop_hz=8000, ripple_db=1, attenuation_db=50)
RECIPES = MaskRecipe(family="elliptic", mask=MASK), FirMaskRecipe(method="equiripple", mask=MASK)
CELLS = {"LUT4": "SB_LUT4", "Flip-flops": "SB_DFF", "MAC16": "SB_MAC16", "Block RAMs": "SB_RAM"}


def main() -> None:
    print(f"| Filter | Multipliers | Clocks a sample | {' | '.join(CELLS)} | Logic levels |")
    for recipe in RECIPES:
        design = fit(Design.of(recipe, sample_rate_hz=48_000, target=Target(arithmetic="q15")))
        for multipliers in ("shared", "each"):
            module = str(render(design, "verilog", name="flt", multipliers=multipliers))
            with tempfile.TemporaryDirectory() as directory:
                Path(directory, "flt.v").write_text(module)
                script = "read_verilog flt.v; synth_ice40 -dsp -top flt; tee -o cells.json stat -json"
                subprocess.run(["yosys", "-q", "-p", script], cwd=directory, check=True)
                cells = json.loads(Path(directory, "cells.json").read_text())["design"]["num_cells_by_type"]
                script = "read_verilog flt.v; synth -top flt -lut 6; tee -o depth.txt ltp -noff"
                subprocess.run(["yosys", "-q", "-p", script], cwd=directory, check=True)
                depth = re.findall(r"length=(\d+)", Path(directory, "depth.txt").read_text())
            counts = [sum(n for name, n in cells.items() if name.startswith(kind)) for kind in CELLS.values()]
            stated = re.findall(r"(?:Multipliers|Clocks a sample): (\d+)", module)
            figures = " | ".join(map(str, stated + counts + depth))
            print(f"| {recipe.name}, order {design.filter.order} | {figures} |")


if __name__ == "__main__":
    main()
