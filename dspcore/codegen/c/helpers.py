"""The macros and small functions that generated C calls. Each is written only if it is used."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from itertools import batched

from dspcore.codegen.c.program import Function
from dspcore.codegen.c.syntax import write_braces, write_branches
from dspcore.codegen.export import indent_lines

INLINE, COLD = "static ${NAME}_INLINE", "static ${NAME}_COLD"

_MACROS = {
    "INLINE": (" inline __attribute__((always_inline))", " inline"),
    "NOINLINE": (" __attribute__((noinline, unused))", ""),
    "COLD": (" __attribute__((noinline, cold))", ""),
    "LIKELY(condition)": (" (__builtin_expect((condition) ? 1L : 0L, 1L) != 0L)", " (condition)"),
}
"""The definitions for GCC and Clang, and for other compilers."""
_IS_CORTEX_M0 = "defined(__ARM_ARCH_6M__) || defined(__ARM_ARCH_8M_BASE__)"
_HAS_ARM_SATURATION = "defined(__ARM_FEATURE_SAT) && defined(__GNUC__) && (__GNUC__ >= 10)"


def write_helpers(code: Iterable[str]) -> list[str]:
    """Return the definitions of the macros and helpers that `code` refers to."""
    text = "\n".join(code)
    functions = [
        make_helper(*map(int, arguments)).write_definition(INLINE)
        for pattern, make_helper in _HELPERS.items()
        for arguments in sorted({m.groups() for m in re.finditer(rf"\$\{{name\}}_{pattern}\(", text)})
    ]
    text += "".join(functions)
    used = {name: bodies for name, bodies in _MACROS.items() if f"${{NAME}}_{name.split('(')[0]}" in text}
    gnu, other = ([f"#define ${{NAME}}_{name}{bodies[k]}" for name, bodies in used.items()] for k in (0, 1))
    return ["\n".join(["#ifdef __GNUC__", *gnu, "#else", *other, "#endif"])] * bool(used) + functions


def write_range_check(value: str, bits: int) -> str:
    """Return the condition that `value` fits a signed word of `bits` bits."""
    minimum, maximum = _write_limits(bits)
    return f"({value} >= {minimum}) && ({value} <= {maximum})"


def _write_limits(bits: int) -> tuple[str, str]:
    return (
        ("(int32_t)INT32_MIN", "INT32_MAX")
        if bits == 32
        else (str(-(2 ** (bits - 1))), str(2 ** (bits - 1) - 1))
    )


def _write_conditional(condition: str, special: list[str], portable: list[str]) -> list[str]:
    return [f"#if {condition}", *special, "#else", *portable, "#endif"]


def _make_saturate(bits: int, input_bits: int) -> Function:
    result_type, (minimum, maximum) = f"int{16 if bits <= 16 else 32}_t", _write_limits(bits)
    fits = "result == value" if bits in (16, 32) else write_range_check("value", bits)
    statements = [
        f"{result_type} result = ({result_type})value;",
        *write_braces(f"if (!${{NAME}}_LIKELY({fits}))", [f"result = (value < 0) ? {minimum} : {maximum};"]),
        "return result;",
    ]
    if input_bits == 32:
        # GCC does not find this instruction by itself inside a loop.
        builtin = f"return ({result_type})__builtin_arm_ssat(value, {bits});"
        statements = _write_conditional(_HAS_ARM_SATURATION, [builtin], statements)
    signature = f"{result_type} ${{name}}_saturate{bits}_from{input_bits}(int{input_bits}_t value)"
    return Function(f"Saturates to {bits} bits.", signature, statements)


def _make_saturate_sum() -> Function:
    return Function(
        "Saturates a sum to 64 bits, given its value modulo 2^64 and an estimate of its value / 2^32.",
        "int64_t ${name}_saturate_sum(int64_t wrapped, int64_t estimate)",
        [
            "const int64_t excess = estimate - (wrapped >> 32);",
            "const int64_t maximum = (int64_t)0x7FFFFFFFFFFFFFFFULL;",
            "return (excess > INT32_MAX) ? maximum : ((excess < INT32_MIN) ? ~maximum : wrapped);",
        ],
    )


def _make_shift(bits: int) -> Function:
    return Function(
        f"value >> {bits}. An AVR moves bytes quickly, but shifts 32 bits by one bit at a time.",
        f"int32_t ${{name}}_shift{bits}(int32_t value)",
        _write_conditional(
            "defined(__AVR__)",
            [
                f"const uint8_t low = (uint8_t)((uint8_t)((uint32_t)value >> 8) >> {bits - 8});",
                f"return (int32_t)(((uint32_t)(value >> 16) << {16 - bits}) | low);",
            ],
            [f"return value >> {bits};"],
        ),
    )


def _make_multiply() -> Function:
    instructions = (
        "clr %1",
        *("muls %B2, %B3", "movw %C0, r0", "mul %A2, %A3", "movw %A0, r0"),
        *("mulsu %B2, %A3", "sbc %D0, %1", "add %B0, r0", "adc %C0, r1", "adc %D0, %1"),
        *("mulsu %B3, %A2", "sbc %D0, %1", "add %B0, r0", "adc %C0, r1", "adc %D0, %1"),
        "clr r1",
    )
    return Function(
        "a * b. On an AVR this takes half the cycles of the compiler's library call.",
        "int32_t ${name}_multiply(int16_t a, int16_t b)",
        [
            "#if defined(__AVR_HAVE_MUL__) && defined(__GNUC__)",
            "int32_t product;",
            "uint8_t zero;",
            "(void)a; /* For checkers that skip assembly. */",
            "(void)b;",
            "__asm__(",
            *indent_lines(
                " ".join(f'"{text}\\n"' for text in line) for line in batched(instructions, 4, strict=True)
            ),
            '    : "=&r"(product), "=&r"(zero) : "a"(a), "a"(b));',
            "return product;",
            "#else",
            "return (int32_t)a * b;",
            "#endif",
        ],
    )


def _make_multiply_long() -> Function:
    partial_products = [
        "const uint32_t a_low = (uint16_t)a;",
        "const uint32_t b_low = (uint16_t)b;",
        "const uint32_t low = a_low * b_low;",
        "const int32_t first = ((a >> 16) * (int32_t)b_low) + (int32_t)(low >> 16);",
        "const int32_t second = ((int32_t)a_low * (b >> 16)) + (int32_t)(uint16_t)first;",
        "const int32_t high = ((a >> 16) * (b >> 16)) + (first >> 16) + (second >> 16);",
        "return (int64_t)(((uint64_t)(uint32_t)high << 32) | ((uint32_t)a * (uint32_t)b));",
    ]
    return Function(
        "a * b. A Cortex-M0 has no long multiply, and its library call would multiply 64 bits by 64.",
        "int64_t ${name}_multiply_long(int32_t a, int32_t b)",
        _write_conditional(
            _IS_CORTEX_M0,
            partial_products,
            ["return (int64_t)a * b;"],
        ),
    )


def _make_multiply_pair(operator: str) -> Function:
    name = "sum" if operator == "+" else "difference"
    return Function(
        f"c * (a {operator} b). On an AVR two 16-bit multiplies are faster than one of 17 bits.",
        f"int32_t ${{name}}_multiply_{name}(int16_t c, int16_t a, int16_t b)",
        [
            "#ifdef __AVR__",
            f"return ${{name}}_multiply(c, a) {operator} ${{name}}_multiply(c, b);",
            "#else",
            f"return (int32_t)c * ((int32_t)a {operator} b);",
            "#endif",
        ],
    )


def _make_scale() -> Function:
    in_halves = [
        "const int32_t low = (int32_t)c * (int32_t)(uint16_t)x;",
        "const int32_t high = ${name}_multiply(c, (int16_t)(x >> 16)) + (low >> 16);",
        "int64_t result;",
        *write_branches(
            "bits > 16U",
            ["result = (int64_t)(((high >> ((bits < 48U) ? (bits - 17U) : 31U)) + 1) >> 1);"],
            [
                "const uint32_t rest = ((uint32_t)(uint16_t)low + (((uint32_t)1U << bits) >> 1)) >> bits;",
                "result = ((int64_t)high * ((int32_t)1 << (16U - bits))) + (int64_t)rest;",
            ],
        ),
        "return result;",
    ]
    return Function(
        "c * x / 2^bits, to the nearest. Without a long multiply, the halves of x are faster.",
        "int64_t ${name}_scale(int16_t c, int32_t x, uint8_t bits)",
        _write_conditional(
            f"defined(__AVR__) || {_IS_CORTEX_M0}",
            in_halves,
            ["return (((int64_t)c * x) + (int64_t)(((uint64_t)1U << bits) >> 1)) >> bits;"],
        ),
    )


def _make_round() -> Function:
    return Function(
        "value / 2^bits, to the nearest, for any value.",
        "int64_t ${name}_round(int64_t value, uint8_t bits)",
        [
            "const int64_t halves = value >> ((bits != 0U) ? (bits - 1U) : 0U);",
            "return (bits != 0U) ? (halves - (halves >> 1)) : value;",
        ],
    )


def _make_leak(bits: int) -> Function:
    return Function(
        "One LSB towards zero while the input is zero, which prevents limit cycles.",
        f"int{bits}_t ${{name}}_leak{bits}(int{bits}_t value, bool is_silent)",
        [
            f"int{bits}_t result = value;",
            *write_braces(
                "if (!${NAME}_LIKELY(!is_silent))",
                ["result -= (value > 0) ? 1 : 0;", "result += (value < 0) ? 1 : 0;"],
            ),
            "return result;",
        ],
    )


def _make_wrap() -> Function:
    return Function(
        "index modulo length, for an index below 2 * length.",
        "size_t ${name}_wrap(size_t index, size_t length)",
        ["return (index < length) ? index : (index - length);"],
    )


_HELPERS: dict[str, Callable[..., Function]] = {
    r"saturate(\d+)_from(\d+)": _make_saturate,
    "saturate_sum": _make_saturate_sum,
    r"shift(\d+)": _make_shift,
    "(?:multiply|multiply_sum|multiply_difference|scale)": _make_multiply,
    "multiply_long": _make_multiply_long,
    "multiply_sum": partial(_make_multiply_pair, "+"),
    "multiply_difference": partial(_make_multiply_pair, "-"),
    "scale": _make_scale,
    "round": _make_round,
    r"leak(\d+)": _make_leak,
    "wrap": _make_wrap,
}
"""By the pattern of the name, whose groups are the arguments."""
