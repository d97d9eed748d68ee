import contextlib
import io
import os
from typing import NamedTuple

import numpy as np
import pytest

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

pytest_plugins = ["tests.loopback"]


def pytest_collection_modifyitems(items):
    """Schedule the slowest tests first, to balance the parallel workers."""
    items.sort(key=lambda item: item.path.name != "test_random_walk.py")


class CommandResult(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.fixture
def command():
    """Runs the command line in this process."""
    from workbench.cli.main import main

    def run(*arguments):
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            code = main([str(argument) for argument in arguments])
        return CommandResult(code, out.getvalue(), err.getvalue())

    return run
