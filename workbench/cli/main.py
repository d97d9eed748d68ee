"""The entry point: dispatches to a command, or opens the window."""

import argparse
import contextlib
import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path

from dspcore import DspError, TargetError, __version__
from workbench.cli.console import EXIT_BAD_INPUT, EXIT_INTERRUPTED, EXIT_MISSES_SPEC, PROGRAM, print_error
from workbench.cli.parser import Parser

# Each is a module of this package with `add_arguments(parser)` and `run(arguments)`.
COMMANDS = {
    "design": "design a lowpass, highpass, bandpass or bandstop filter",
    "design resampler": "design a decimator, an interpolator or a rational resampler",
    "special": "design an equalizer, notch, comb, allpass, standard curve or delay equalizer",
    "match": "design an equalizer or an FIR filter that follows or corrects a measured curve",
    "crossover": "split a lowpass or highpass into ways, adjust them and sum them",
    "info": "describe a filter and verify it against its spec",
    "compare": "list the order, ripple, delay, cost and noise of designs and their snapshots",
    "export": "write a filter's coefficients for another tool or a target",
    "filter": "run an audio file or a table of measurements through a filter",
    "measure": "measure a real system with a sweep, and check it against a design",
    "dtmf": "encode or decode DTMF tones",
    "pluck": "render plucked notes or a MIDI file",
    "menu": "add the application to the system's menu, or remove it",
}


def main(argv: Sequence[str] | None = None) -> int:
    tokens = list(sys.argv[1:] if argv is None else argv)
    # The matrices are too small to benefit from more threads, and idle BLAS threads busy-wait.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        for word_count in (2, 1):
            if (name := " ".join(tokens[:word_count])) in COMMANDS:
                with _handle_sigterm():
                    return _run_command(name, tokens[word_count:])
        return _run_window(_build_window_parser().parse_args(tokens).file)
    except SystemExit as exit_request:
        return int(exit_request.code or 0)
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has closed the pipe. Python must not try to flush to it at exit.
        sys.stdout = io.StringIO()
        return 0


@contextlib.contextmanager
def _handle_sigterm() -> Iterator[None]:
    """Convert SIGTERM to `SystemExit`, so that stack unwinding removes a partial output file."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, previous)
        yield


def _run_window(file: Path | None) -> int:
    # The window runs the garbage collector from a timer on the GUI thread.
    gc.disable()
    # Imported dynamically, so that this package has no static dependency on Qt.
    return int(import_module("workbench.app").run(file))


def _run_command(name: str, tokens: list[str]) -> int:
    command = import_module(f"workbench.cli.{name.replace(' ', '_')}")
    summary = COMMANDS[name]
    parser = Parser(prog=f"{PROGRAM} {name}", description=f"{summary[0].upper()}{summary[1:]}.")
    command.add_arguments(parser)
    arguments = parser.parse_args(tokens)
    try:
        command.run(arguments)
    except DspError as error:
        print_error(str(error), arguments.parser.find_flag(error.field))
        return EXIT_MISSES_SPEC if isinstance(error, TargetError) else EXIT_BAD_INPUT
    return 0


def _build_window_parser() -> Parser:
    commands = "\n".join(f"  {name:18}{summary}" for name, summary in COMMANDS.items())
    parser = Parser(
        prog=PROGRAM,
        usage=f"{PROGRAM} [FILE]\n       {PROGRAM} COMMAND ...",
        description="Design digital filters, hear them, and export them. With no command, opens the window.",
        epilog=f"commands (each has its own --help):\n{commands}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "file", nargs="?", type=Path, metavar="FILE", help="a design, coefficient, audio, table or MIDI file"
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    return parser
