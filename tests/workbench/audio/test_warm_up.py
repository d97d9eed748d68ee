import subprocess

from workbench.audio.child import start_module


def test_the_background_process_caches_the_kernels_of_every_page(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with start_module("workbench.audio.warm_up", stderr=subprocess.PIPE) as child:
        assert (child.stderr.read(), child.wait()) == (b"", 0)
    modules = {path.name.partition(".")[0] for path in tmp_path.rglob("*.nbc")}
    assert modules == {
        *("limiter", "resampler", "oscillators", "pluck", "voices", "amplifier"),
        *("decimator", "goertzel", "frames", "candidates", "envelopes"),
    }
    assert len(list(tmp_path.rglob("envelopes.*.nbc"))) == 2
