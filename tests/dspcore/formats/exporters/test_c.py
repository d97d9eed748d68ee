"""The C export, through compilers for this machine and for microcontrollers."""

import ctypes
import itertools
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from dspcore.datapath.target import Arithmetic, Structure
from dspcore.design.imported import Imported
from dspcore.errors import FileError, SpecError
from dspcore.filters import Biquad
from dspcore.formats.exporters import export_design, render
from tests.dspcore.formats.exporters.compiling import OVERLOAD, WIDE_SUMS, as_words, compile_library
from tests.dspcore.formats.exporters.designs import (
    COMBS,
    ELLIPTIC,
    FIRS,
    make_design,
    require_program,
    simulate_output,
)
from tests.microcontrollers import CORES

pytestmark = require_program("gcc")

C_TYPES = {"f64": "double", "f32": "float", "q31": "int32_t", "q15": "int16_t"}
ONLY_DELAY_LINES = replace(COMBS, stages=COMBS.stages[1:])

CASES = {
    **{
        f"{structure.name.lower()}_{arithmetic}": make_design(structure=structure, arithmetic=arithmetic)
        for structure, arithmetic in itertools.product(Structure, Arithmetic)
    },
    **{
        f"combs_{structure}_{arithmetic}": make_design(COMBS, structure=structure, arithmetic=arithmetic)
        for structure in ("cascade", "parallel", "direct")
        for arithmetic in Arithmetic
    },
    **{
        f"{name}_{arithmetic}": make_design(recipe, arithmetic=arithmetic)
        for name, recipe in FIRS.items()
        for arithmetic in ("f32", "q31", "q15")
    },
    "low_q15": make_design(replace(ELLIPTIC, cutoff_hz=30), structure="state-variable", arithmetic="q15"),
    "low_combs": make_design(COMBS, structure="state-variable", arithmetic="q15", coefficient_bits=12),
    **{
        f"lines_{structure}_{arithmetic}": make_design(
            ONLY_DELAY_LINES, structure=structure, arithmetic=arithmetic
        )
        for structure in ("cascade", "parallel")
        for arithmetic in ("f32", "q31", "q15")
    },
    **{name: make_design(recipe, arithmetic="q31", **target) for name, (recipe, target) in WIDE_SUMS.items()},
    "short_words": make_design(arithmetic="q15", coefficient_bits=11),
    "short_floats": make_design(arithmetic="f32", coefficient_bits=30),
    "min_word": make_design(Imported(stages=(Biquad(-1, 0.5),)), arithmetic="q31"),
    "fir_parallel": make_design(
        Imported(stages=(Biquad(0.25, 0.5, 0.25),)), structure="parallel", arithmetic="q15"
    ),
    "gain_direct": make_design(Imported(stages=(Biquad(0.5),)), structure="direct"),
    "marginal": make_design(Imported(stages=(Biquad(1e-3, 0, 0, -1.9, 1),))),
}


def write_harness(name, case):
    sample = C_TYPES[case.target.arithmetic]
    return (
        f'#include "{name}.h"\n#include "{name}.h"\nstatic {name}_state {name}_memory;\n'
        f"int {name}_check(void) {{ return {name}_self_test(&{name}_memory); }}\n"
        f"void {name}_run({sample} *x, int n) {{ {name}_reset(&{name}_memory);\n"
        f"  {name}_process(&{name}_memory, x, x, 77);"
        f" {name}_process(&{name}_memory, x + 77, x + 77, (size_t)n - 77); }}\n"
    )


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """Every case in one translation unit, which also shows that their names do not clash."""
    directory = tmp_path_factory.mktemp("c")
    for name, case in CASES.items():
        (directory / f"{name}.h").write_text(render(case, "c", name=name, self_test=True))
    source = "".join(itertools.starmap(write_harness, CASES.items()))
    return compile_library(directory, source, "-O1", "-ffp-contract=off")


@pytest.mark.parametrize("name", CASES)
def test_c_equals_the_simulation_bit_for_bit_even_in_overload(library, name):
    arithmetic = CASES[name].target.arithmetic
    samples = as_words(OVERLOAD, arithmetic)
    library[f"{name}_run"](ctypes.c_void_p(samples.ctypes.data), len(samples))
    # Folded floating-point taps are added in another order.
    tolerance = 3e-7 if name in ("symmetric_f32", "mixed_f32") else 0
    np.testing.assert_allclose(
        samples, as_words(simulate_output(CASES[name], OVERLOAD), arithmetic), rtol=0, atol=tolerance
    )
    assert library[f"{name}_check"]() == 0


@pytest.mark.parametrize("name", ["cascade_q15", "cascade_f32"])
def test_the_self_test_detects_a_wrong_coefficient(tmp_path, name):
    header = render(CASES[name], "c", name=name, self_test=True)
    (tmp_path / f"{name}.h").write_text(re.sub(r"(c\[4\](?:,| \*) s->y)\[1\]", r"\1[0]", header))
    assert compile_library(tmp_path, write_harness(name, CASES[name]))[f"{name}_check"]() > 32


def write_self_test_program(directory):
    for name, case in CASES.items():
        (directory / f"{name}.h").write_text(render(case, "c", name=name, self_test=True))
    includes = "".join(f'#include "{name}.h"\nstatic {name}_state {name}_memory;\n' for name in CASES)
    calls = "".join(f'printf("{name} %d\\n", {name}_self_test(&{name}_memory));\n' for name in CASES)
    return f"#include <stdio.h>\n{includes}int main(void) {{\n{calls}return 0; }}\n"


def run_program(directory, command):
    result = subprocess.run(
        command.split(), cwd=directory, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=300
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


@require_program("g++")
def test_the_header_compiles_as_cpp(tmp_path):
    (tmp_path / "main.cpp").write_text(write_self_test_program(tmp_path))
    run_program(tmp_path, "g++ -std=c++11 -Wall -Wextra -Werror -pedantic main.cpp -o main")
    assert run_program(tmp_path, "./main").splitlines() == [f"{name} 0" for name in CASES]


def test_overload_has_no_undefined_behaviour(tmp_path):
    cases = {name: case for name, case in CASES.items() if case.target.arithmetic.is_fixed}
    source = body = ""
    for name, case in cases.items():
        (tmp_path / f"{name}.h").write_text(render(case, "c", name=name))
        source += f'#include "{name}.h"\nstatic {name}_state {name}_memory;\n'
        bits = case.target.arithmetic.bits
        body += f"{name}_step(&{name}_memory, seed >> 31 ? INT{bits}_MIN : INT{bits}_MAX);\n"
    source += "int main(void) { uint32_t seed = 1; for (int n = 0; n < 5000; n++) {\n"
    (tmp_path / "main.c").write_text(f"{source}seed = seed * 1664525u + 1013904223u;\n{body}}} }}\n")
    run_program(tmp_path, "gcc -std=c99 -fsanitize=undefined -fno-sanitize-recover=all main.c -o main")
    assert run_program(tmp_path, "./main") == ""


@require_program("avr-gcc")
@pytest.mark.parametrize(("arithmetic", "is_rejected"), [("f64", True), ("f32", False)])
def test_a_float64_header_does_not_compile_with_a_32_bit_double(tmp_path, arithmetic, is_rejected):
    (tmp_path / "main.c").write_text(render(make_design(arithmetic=arithmetic), "c"))
    command = ["avr-gcc", "-mmcu=atmega1284p", "-std=c99", "-fsyntax-only", "main.c"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (bool(result.returncode), "#error" in result.stderr) == (is_rejected, is_rejected)


def test_an_unstable_filter_has_no_self_test():
    with pytest.raises(SpecError) as error:
        render(make_design(Imported(stages=(Biquad(1, 0, 0, -3),))), "c", self_test=True)
    assert error.value.field == "self_test"


def test_a_hostile_name_stays_inside_its_comment(tmp_path):
    hostile = make_design(replace(COMBS, source="x */ #error out /* ??/\n#error 录音 \\"))
    (tmp_path / "f.h").write_text(render(hostile, "c", name="9 würfel/*int"), encoding="ascii")
    library = compile_library(
        tmp_path, '#include "f.h"\nint length(void) { return IIR_9_WURFEL_INT_DELAY_1_DELAY; }\n'
    )
    assert library.length() == 700


@pytest.mark.parametrize("core", CORES)
def test_every_self_test_passes_on_emulated_microcontrollers(tmp_path, core):
    """With no warning from the compiler.

    The Cortex-M4 fuses multiplies and adds, and an AVR's int has 16 bits.
    """
    processor = CORES[core]
    if not processor.is_installed():
        pytest.skip(f"{' or '.join(processor.tools)} is not installed")
    # The AVR's double has 32 bits, and its 16 KiB of memory also store the tables.
    names = [name for name, case in CASES.items() if core != "avr" or case.target.arithmetic != "f64"]
    names = [name for name in names if not name.startswith(("combs_p", "combs_d", "lines_p"))]
    for name in names:
        (tmp_path / f"{name}.h").write_text(render(CASES[name], "c", name=name, self_test=True))
    for batch in (names[: len(names) // 2], names[len(names) // 2 :]):
        declarations = "".join(f'#include "{name}.h"\n' for name in batch)
        declarations += f"static union {{ {' '.join(f'{name}_state {name};' for name in batch)} }} memory;\n"
        calls = "".join(f"report((unsigned long){name}_self_test(&memory.{name}));\n" for name in batch)
        assert dict(zip(batch, processor.run(tmp_path, declarations, calls), strict=True)) == dict.fromkeys(
            batch, 0
        )


@pytest.mark.parametrize("compiler", ["gcc -x c -std=c99", "g++ -x c++"])
def test_a_split_export_links_from_c_and_cpp(tmp_path, compiler):
    export_design(CASES["mixed_q15"], "c", tmp_path / "my-filter.c", split=True, self_test=True, force=True)
    main = "int main(void) { static my_filter_state state; return my_filter_self_test(&state); }"
    (tmp_path / "main.c").write_text(f'#include "my-filter.h"\n{main}\n')
    run_program(tmp_path, "gcc -std=c99 -Wall -Wextra -Wmissing-prototypes -Werror -c my-filter.c")
    run_program(tmp_path, f"{compiler} main.c -x none my-filter.o -o main")
    run_program(tmp_path, "./main")
    assert "coeffs" not in (tmp_path / "my-filter.h").read_text()


def test_a_split_export_writes_both_files_or_neither(tmp_path):
    (tmp_path / "f.c").mkdir()
    with pytest.raises(FileError):
        export_design(CASES["cascade_f32"], "c", tmp_path / "f.h", split=True)
    assert [path.name for path in tmp_path.iterdir()] == ["f.c"]


@pytest.mark.parametrize(
    ("format_name", "file_name", "field"), [("json", "f", "split"), ("c", "'", "output")]
)
def test_split_rejects_other_formats_and_names_that_cannot_be_included(
    tmp_path, format_name, file_name, field
):
    with pytest.raises(SpecError) as error:
        export_design(CASES["cascade_f32"], format_name, tmp_path / file_name, split=True)
    assert error.value.field == field
