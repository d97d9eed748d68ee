"""`compare`: one table of figures for saved designs and their snapshots."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from dspcore import load_design
from dspcore.realization.metrics import METRIC_COLUMNS, measure_design
from dspcore.recipes.snapshots import list_compared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", metavar="DESIGN", nargs="+", type=Path, help="a .dspw file")
    parser.add_argument("--json", action="store_true", help="print one JSON list, with times in seconds")


def run(arguments: argparse.Namespace) -> None:
    entries = [entry for path in arguments.files for entry in list_compared(load_design(path), path.stem)]
    rows = [(entry.name, measure_design(entry.design)) for entry in entries]
    if arguments.json:
        records = [{"name": name, **asdict(metrics)} for name, metrics in rows]
        # Standard JSON has no infinities or NaN, so they become null.
        print(json.dumps(json.loads(json.dumps(records), parse_constant=lambda _: None)))
        return
    table = [["Design", *(column.heading for column in METRIC_COLUMNS)]]
    table += [[name, *metrics.format_cells()] for name, metrics in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for name, *cells in table:
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:], strict=True), sep="  ")
