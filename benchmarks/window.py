"""Start-up, edit-to-repaint and idle cost of the real window, against pyfda's.

    xvfb-run -a -s "-screen 0 1440x900x24" python -m benchmarks.window [--pyfda PYTHON]

PYTHON is the interpreter of a separate environment that has pyfda 0.9.5. Each program runs in a fresh
process, once unmeasured to fill its caches and then several times; medians are printed. Linux only.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PROBES = Path(__file__).parent / "probes"


def run_probe(python, probe, runs):
    """Return the median of each metric that the probe prints. Its argument is its launch time."""
    results = []
    with tempfile.TemporaryDirectory() as home:
        environment = os.environ | {"HOME": home, "DSP_WORKBENCH_HOME": home}
        # pip compiles what it installs, so a checkout must have its bytecode too.
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        for run in range(runs + 1):
            command = [python, PROBES / probe, repr(time.time()), *([] if run else ["--warm-up"])]
            output = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
            if output.returncode:
                sys.exit(output.stderr)
            results.append(json.loads(output.stdout.splitlines()[-1]))
    return {name: statistics.median(result[name] for result in results[1:]) for name in results[1]}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--pyfda", metavar="PYTHON")
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    ours = run_probe(sys.executable, "workbench_probe.py", arguments.runs)
    theirs = run_probe(arguments.pyfda, "pyfda_probe.py", arguments.runs) if arguments.pyfda else {}
    print(f"{'':48}{'ours':>9}{'pyfda':>9}{'ratio':>9}")
    for name, value in ours.items():
        peer = f"{theirs[name]:9.2f}{value / theirs[name]:9.3f}" if theirs.get(name) else ""
        print(f"{name:48}{value:9.2f}{peer}")


if __name__ == "__main__":
    main()
