import sys

from workbench.audio.child import start_module

# On Windows this is the deadlock: NumPy loads while another thread waits on the pipe.
CHILD = """
import os, threading, time
def main(pipes, word):
    reader = threading.Thread(target=lambda: pipes.output.write(pipes.input.read(3)))
    reader.start()
    time.sleep(0.1)
    import numpy
    print("a library's message", flush=True)
    pipes.output.write(word.encode() + os.read(0, 9) + b"\\n")
    pipes.output.flush()
    reader.join()
"""


def test_child_pipes_are_detached_from_the_standard_streams(tmp_path, monkeypatch):
    (tmp_path / "echoing.py").write_text(CHILD)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    with start_module("echoing", "loaded") as child:
        assert child.stdout.readline() == b"loaded\n"
        assert child.communicate(b"\r\n\x1a")[0] == b"\r\n\x1a"
    assert child.returncode == 0
