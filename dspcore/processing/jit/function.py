"""Building one LLVM function, and compiling it for this processor."""

import contextlib
import ctypes
import threading
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir

from dspcore.processing.processor import Samples

Value = Any
INTEGER, LANE_INDEX = ir.IntType(64), ir.IntType(32)
SAMPLE_TYPES = {"d": ir.DoubleType(), "f": ir.FloatType(), "i": INTEGER}

# Values below these are flushed to zero before they turn subnormal, which is many times slower. In float64
# the exponent range allows a threshold that keeps products with small coefficients normal too.
NEGLIGIBLE = {"d": 1e-200, "f": 2.0**-126}

_compile_lock = threading.Lock()


class Kernel:
    """Called with addresses and integers. It releases the GIL, and returns the overflow count."""

    def __init__(self, engine: Any, arguments: int) -> None:
        self._engine = engine
        signature = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * arguments)
        self.call = signature(engine.get_function_address("kernel"))


class FunctionBuilder:
    """For a function on vectors of `lanes` samples, whose arguments and result are 64-bit integers."""

    def __init__(self, sample_code: str, lanes: int, arguments: int) -> None:
        self.sample_code, self.sample_type, self.lanes = sample_code, SAMPLE_TYPES[sample_code], lanes
        self.vector_type = ir.VectorType(self.sample_type, lanes)
        self.zero = ir.Constant(self.vector_type, None)
        self._module = ir.Module()
        function = ir.Function(self._module, ir.FunctionType(INTEGER, [INTEGER] * arguments), "kernel")
        self.arguments = function.args
        self._entry, self._first = (function.append_basic_block() for _ in range(2))
        self.build = ir.IRBuilder(self._first)
        self.lane_numbers = ir.Constant(ir.VectorType(INTEGER, lanes), list(range(lanes)))
        self._overflows = self.allocate_variable(ir.Constant(self.lane_numbers.type, None))

    def allocate_variable(self, initial: Value) -> Value:
        """A stack slot, which the optimizer promotes to a register."""
        slot = ir.IRBuilder(self._entry).alloca(initial.type)
        self.build.store(initial, slot)
        return slot

    def get_pointer(self, address: Value, index: Value | int, kind: Any = None) -> Value:
        pointer = self.build.inttoptr(address, (kind or self.sample_type).as_pointer())
        return self.build.gep(pointer, [INTEGER(index) if isinstance(index, int) else index])

    def load_vector(self, address: Value, index: Value | int, kind: Any = None) -> Value:
        vector = ir.VectorType(kind or self.sample_type, self.lanes)
        return self.build.load(
            self.build.bitcast(self.get_pointer(address, index, kind), vector.as_pointer()), align=4
        )

    def store_vector(self, vector: Value, address: Value, index: Value | int) -> None:
        self.build.store(
            vector, self.build.bitcast(self.get_pointer(address, index), vector.type.as_pointer()), align=4
        )

    def load_strided(self, address: Value, index: Value, stride: int) -> Value:
        """Every `stride`-th sample from `index`."""
        if stride == 1 or self.lanes == 1:
            return self.load_vector(address, index)
        vector = self.zero
        for lane in range(self.lanes):
            sample = self.build.load(self.get_pointer(address, self.build.add(index, INTEGER(lane * stride))))
            vector = self.build.insert_element(vector, sample, LANE_INDEX(lane))
        return vector

    def store_strided(self, vector: Value, address: Value, index: Value, stride: int) -> None:
        for lane in range(self.lanes):
            pointer = self.get_pointer(address, self.build.add(index, INTEGER(lane * stride)))
            self.build.store(self.build.extract_element(vector, LANE_INDEX(lane)), pointer)

    def broadcast(self, scalar: Value | int) -> Value:
        if isinstance(scalar, int):
            return ir.Constant(self.lane_numbers.type, [scalar] * self.lanes)
        empty = ir.Constant(ir.VectorType(scalar.type, self.lanes), None)
        return self.emit_shuffle(self.build.insert_element(empty, scalar, LANE_INDEX(0)), [0] * self.lanes)

    def emit_shuffle(self, vector: Value, lanes: Sequence[int]) -> Value:
        return self.build.shuffle_vector(
            vector, vector, ir.Constant(ir.VectorType(LANE_INDEX, self.lanes), lanes)
        )

    def emit_min(self, first: Value, second: Value) -> Value:
        return self.build.select(self.build.icmp_signed("<", first, second), first, second)

    def emit_max(self, first: Value, second: Value) -> Value:
        return self.build.select(self.build.icmp_signed(">", first, second), first, second)

    def is_negligible(self, vector: Value) -> Value:
        above, below = (
            ir.Constant(self.vector_type, [sign * NEGLIGIBLE[self.sample_code]] * self.lanes)
            for sign in (-1, 1)
        )
        return self.build.and_(
            self.build.fcmp_ordered(">", vector, above), self.build.fcmp_ordered("<", vector, below)
        )

    @contextlib.contextmanager
    def emit_loop(self, start: Value | int, stop: Value | int, step: int = 1) -> Iterator[Value]:
        """Like `for index in range(start, stop, step)`."""
        start, stop = (INTEGER(end) if isinstance(end, int) else end for end in (start, stop))
        build, counter = self.build, self.allocate_variable(start)
        head, body, end = (build.append_basic_block() for _ in range(3))
        build.branch(head)
        build.position_at_end(head)
        index = build.load(counter)
        build.cbranch(build.icmp_signed("<", index, stop), body, end)
        build.position_at_end(body)
        yield index
        build.store(build.add(index, INTEGER(step)), counter)
        build.branch(head)
        build.position_at_end(end)

    def count_overflows(self, flags: Sequence[Value], active: Value | None) -> None:
        for flag in flags:
            counted = self.build.sext(
                flag if active is None else self.build.and_(flag, active), self.lane_numbers.type
            )
            self.build.store(self.build.sub(self.build.load(self._overflows), counted), self._overflows)

    def compile(self) -> Kernel:
        total, counts = INTEGER(0), self.build.load(self._overflows)
        for lane in range(self.lanes if self.sample_code == "i" else 0):
            total = self.build.add(total, self.build.extract_element(counts, LANE_INDEX(lane)))
        self.build.ret(total)
        ir.IRBuilder(self._entry).branch(self._first)
        with _compile_lock:
            target, processor, features = _get_host_target()
            machine = target.create_target_machine(processor, features, opt=2, jit=True)
            module = llvm.parse_assembly(str(self._module))
            module.triple, module.data_layout = llvm.get_process_triple(), str(machine.target_data)
            passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
            passes.getModulePassManager().run(module, passes)
            engine = llvm.create_mcjit_compiler(module, machine)
            engine.finalize_object()
            return Kernel(engine, len(self.arguments))


@cache
def _get_host_target() -> tuple[Any, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        # LLVM cannot read them on some Arm systems.
        features = ""
    return llvm.Target.from_triple(llvm.get_process_triple()), llvm.get_host_cpu_name(), features


def get_sample_code(array: Samples) -> str:
    return "i" if array.dtype.kind == "i" else array.dtype.char
