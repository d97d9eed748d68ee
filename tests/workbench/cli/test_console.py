import io
import sys

import pytest

from workbench.cli import console


@pytest.mark.parametrize("is_terminal", [True, False])
def test_the_progress_bar_is_drawn_only_on_a_terminal_and_is_cleared(monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(console, "_BAR_DELAY_S", 0)
    with console.show_progress("Filtering") as progress:
        progress(0.5)
        progress(0.5)
    assert ("Filtering:  50%" in stream.getvalue()) == is_terminal
    assert not "".join(stream.getvalue().split("\r")[-2:]).strip()
