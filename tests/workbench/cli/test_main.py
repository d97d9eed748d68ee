import os
import signal
import subprocess
import sys

import pytest

from dspcore.io.audio.writer import AudioWriter


def test_a_pipe_gets_utf_8_regardless_of_its_code_page(tmp_path):
    script = "import sys; from workbench.cli.main import main; sys.exit(main())"
    arguments = ["info", tmp_path / "音⁻¹.dspw"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    result = subprocess.run(
        [sys.executable, "-c", script, *arguments], env=environment, capture_output=True, check=False
    )
    assert result.returncode == 2
    assert "音⁻¹.dspw" in result.stderr.decode("utf-8")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_sigterm_leaves_no_partial_file(command, tmp_path, monkeypatch):
    monkeypatch.setattr(AudioWriter, "write", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert command("dtmf", "encode", "1", "-o", tmp_path / "key.wav").code == 143
    assert not list(tmp_path.iterdir())
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
