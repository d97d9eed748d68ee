"""Verilog's literals, declarations and reserved words."""

from collections.abc import Iterable
from itertools import batched
from typing import NamedTuple

from dspcore.codegen.export import indent_lines

# Those of IEEE 1364-2005 and IEEE 1800-2017, since some tools read every file as SystemVerilog.
_KEYWORDS = """
accept_on alias always always_comb always_ff always_latch and assert assign assume automatic before begin bind
bins binsof bit break buf bufif0 bufif1 byte case casex casez cell chandle checker class clocking cmos config
const constraint context continue cover covergroup coverpoint cross deassign default defparam design disable
dist do edge else end endcase endchecker endclass endclocking endconfig endfunction endgenerate endgroup
endinterface endmodule endpackage endprimitive endprogram endproperty endsequence endspecify endtable endtask
enum event eventually expect export extends extern final first_match for force foreach forever fork forkjoin
function generate genvar global highz0 highz1 if iff ifnone ignore_bins illegal_bins implements implies import
incdir include initial inout input inside instance int integer interconnect interface intersect join join_any
join_none large let liblist library local localparam logic longint macromodule matches medium modport module
nand negedge nettype new nexttime nmos nor noshowcancelled not notif0 notif1 null or output package packed
parameter pmos posedge primitive priority program property protected pull0 pull1 pulldown pullup
pulsestyle_ondetect pulsestyle_onevent pure rand randc randcase randsequence rcmos real realtime ref reg
reject_on release repeat restrict return rnmos rpmos rtran rtranif0 rtranif1 s_always s_eventually s_nexttime
s_until s_until_with scalared sequence shortint shortreal showcancelled signed small soft solve specify
specparam static string strong strong0 strong1 struct super supply0 supply1 sync_accept_on
sync_reject_on table
tagged task this throughout time timeprecision timeunit tran tranif0 tranif1 tri tri0 tri1 triand trior trireg
type typedef union unique unique0 unsigned until until_with untyped use uwire var vectored virtual void wait
wait_order wand weak weak0 weak1 while wildcard wire with within wor xnor xor
"""
_TOOL_KEYWORDS = "bool wreal wone mailbox process semaphore std"
_PORTS = "clk rst in_valid in_ready in_data out_valid out_ready out_data"


class Net(NamedTuple):
    """A signed wire, register or constant."""

    name: str
    bits: int

    def write_declaration(self, kind: str) -> str:
        return f"{kind} signed [{self.bits - 1}:0] {self.name}"

    def resize(self, bits: int) -> str:
        """Sign-extend or truncate to `bits`."""
        if bits <= self.bits:
            return self.name if bits == self.bits else f"$signed({self.name}[{bits - 1}:0])"
        return f"$signed({{{{{bits - self.bits}{{{self.name}[{self.bits - 1}]}}}}, {self.name}}})"


def make_module_name(identifier: str) -> str:
    return (
        f"{identifier}_filter"
        if identifier in f"{_KEYWORDS} {_TOOL_KEYWORDS} {_PORTS}".split()
        else identifier
    )


def format_signed(value: int, bits: int) -> str:
    return f"{'-' * (value < 0)}{bits}'sd{abs(value)}"


def format_unsigned(value: int, bits: int) -> str:
    return f"{bits}'d{value}"


def count_bits(max_value: int) -> int:
    """Return the width of an unsigned counter that can represent `max_value`."""
    return max(max_value.bit_length(), 1)


def join_statements(statements: Iterable[str], per_line: int) -> list[str]:
    return [" ".join(batch) for batch in batched(statements, per_line, strict=False)]


def write_block(head: str, lines: list[str]) -> list[str]:
    return [f"{head} begin", *indent_lines(lines), "end"]
