"""Building C for a microcontroller and running it in an emulator, for the tests and the benchmark.

A program calls `report(number)` for each result, and may read `ticks()`.
"""

import re
import shutil
import subprocess
from typing import NamedTuple

_WARNINGS = "-std=c99 -Wall -Wextra -Wconversion -Wshadow -Werror"

_CORTEX = """
#include <stdint.h>
static void semihost(int operation, const void *argument) {
    register int r0 __asm__("r0") = operation; register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}
static void put(char c) { semihost(3, &c); }
/* SysTick counts down from 2^24. */
static inline uint32_t ticks(void) { return 0xFFFFFF - *(volatile uint32_t *)0xE000E018; }
static void body(void);
static void reset(void) {
#ifdef __ARM_FP
    *(volatile uint32_t *)0xE000ED88 = 0xF << 20;
#endif
    *(volatile uint32_t *)0xE000E014 = 0xFFFFFF; *(volatile uint32_t *)0xE000E010 = 5;
    body();
    semihost(0x18, (void *)0x20026);
}
__attribute__((section(".vectors"), used))
const struct { long stack; void (*reset)(void); } vectors = {0x20004000, reset};
"""

_AVR = """
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
static void put(char c) { while (!(UCSR0A & 1 << UDRE0)) {} UDR0 = (uint8_t)c; }
static inline uint32_t ticks(void) { return TCNT1; }
static void body(void);
int main(void) { UCSR0B = 1 << TXEN0; TCCR1B = 1; body(); put('\\n'); cli(); sleep_enable(); sleep_cpu(); }
"""

_REPORT = """
static void digits(unsigned long n) { if (n > 9) digits(n / 10); put((char)('0' + n % 10)); }
static void report(unsigned long n) { put('='); digits(n); put('\\n'); }
"""


class Core(NamedTuple):
    compiler: str
    emulator: str
    startup_code: str

    @property
    def tools(self):
        return self.compiler.split()[0], self.emulator.split()[0]

    def is_installed(self):
        return all(map(shutil.which, self.tools))

    def run(self, directory, declarations, body, optimization="-O1"):
        """Compile and run `body`, and return the numbers that it reports."""
        body = f"__attribute__((noinline)) static void body(void) {{\n{body}}}\n"
        (directory / "main.c").write_text(self.startup_code + _REPORT + declarations + body)
        for command in (
            f"{self.compiler} {_WARNINGS} {optimization} main.c -o main.elf",
            f"{self.emulator} main.elf",
        ):
            result = subprocess.run(
                command.split(),
                cwd=directory,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=600,
            )
            assert result.returncode == 0, result.stderr
        return [int(number) for number in re.findall(r"=(\d+)", result.stdout + result.stderr)]


def _make_cortex_core(flags, board):
    linker_flags = "-nostartfiles -Wl,-e,0,--section-start=.vectors=0,-Ttext=0x100,-Tbss=0x20000000"
    # With icount the emulated clock advances 1 ns for each instruction.
    emulator = f"qemu-system-arm -M {board} -nic none -nographic -semihosting -icount shift=0 -kernel"
    return Core(f"arm-none-eabi-gcc -mthumb {flags} {linker_flags}", emulator, _CORTEX)


CORES = {
    "m0": _make_cortex_core("-mcpu=cortex-m0", "microbit"),
    "m4": _make_cortex_core("-mcpu=cortex-m4 -mfloat-abi=hard -ffp-contract=fast", "mps2-an386"),
    "avr": Core("avr-gcc -mmcu=atmega1284p", "simavr -m atmega1284p -f 16000000", _AVR),
}
