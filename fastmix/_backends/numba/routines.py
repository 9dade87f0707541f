"""Write lowered routines as LLVM functions, inside the module of the kernel that Numba compiles.

Routines are already typed. Sending them through Numba's own inference, a function at a time,
gives the same machine code but takes several times as long.
"""

import ast
import math
from typing import Any

from llvmlite import ir

from ..._dialect.expressions import COMPARISONS, Routine
from ..._dialect.lowering import Program
from .bytes import ByteEmitter
from .internals import cgutils, pointer_to
from .primitives import BIT, DOUBLE, INT32, INT64, Value, llvm_type

_CONSTANTS = {"INFINITY": DOUBLE(math.inf), "NAN": DOUBLE(math.nan)}
_FLOAT_OPERATORS = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
_INT_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.BitAnd: "and_",
    ast.BitOr: "or_",
    ast.BitXor: "xor",
    ast.RShift: "ashr",
}


def write_routines(module: ir.Module, program: Program, checked: bool) -> dict[str, ir.Function]:
    """Each function's last parameter points to a number, which a failed bounds check sets to the
    position of its routine, counted from 1."""
    functions: dict[str, ir.Function] = {}
    for routine in program.routines.values():
        result, *parameters = (
            llvm_type(kind, program.target) for kind in (routine.result, *routine.parameters.values())
        )
        function = ir.Function(
            module, ir.FunctionType(result, [*parameters, pointer_to(INT64)]), routine.name
        )
        function.linkage = "internal"
        function.attributes.add("alwaysinline" if routine.inline else "noinline")
        functions[routine.name] = function
        _Writer(program, functions, routine, checked).write()
    return functions


def _without_unrolling(module: ir.Module) -> ir.MDValue:
    """Loop hints. Kernels are unrolled by design, and more only slows the compiler down."""
    hints = [["llvm.loop.unroll.runtime.disable"], ["llvm.loop.interleave.count", INT32(1)]]
    nodes = [module.add_metadata(hint) for hint in hints]
    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = (loop, *nodes)
    return loop


class _Writer:
    def __init__(
        self, program: Program, functions: dict[str, ir.Function], routine: Routine, checked: bool
    ) -> None:
        self.program, self.functions, self.routine, self.checked = program, functions, routine, checked
        self.function = functions[routine.name]
        self.builder = ir.IRBuilder(self.function.append_basic_block())
        self.fault = self.function.args[-1]
        self.loops: list[tuple[ir.Block, ir.Block]] = []
        kinds = routine.parameters | routine.variables
        self.slots = {
            name: self.builder.alloca(llvm_type(kind, program.target)) for name, kind in kinds.items()
        }

    def write(self) -> None:
        for name, value in zip(self.routine.parameters, self.function.args[:-1], strict=True):
            self.builder.store(value, self.slots[name])
        definition: Any = ast.parse(f"def routine():\n{self.routine.body}").body[0]
        self._block(definition.body)
        self._leave()

    def _leave(self) -> None:
        result = self.function.return_value.type
        self.builder.ret_void() if result == ir.VoidType() else self.builder.ret(result(None))

    def _fail_if(self, condition: Value) -> None:
        with cgutils.if_unlikely(self.builder, condition):
            self.builder.store(INT64(len(self.functions)), self.fault)
            self._leave()

    def _block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self._statement(statement)
            if self.builder.block.is_terminated:  # What follows is unreachable, but needs a home.
                self.builder.position_at_end(self.function.append_basic_block())

    def _statement(self, node: ast.stmt) -> None:
        builder = self.builder
        match node:
            case ast.Expr(value=call):
                self._value(call)
            case ast.Assign(targets=[ast.Name(id=name)]):
                builder.store(self._value(node.value), self.slots[name])
            case ast.Assign(targets=[ast.Tuple(elts=targets)]):
                for target, value in zip(
                    targets, cgutils.unpack_tuple(builder, self._value(node.value)), strict=True
                ):
                    builder.store(value, self.slots[ast.unparse(target)])
            case ast.If():
                with builder.if_else(self._value(node.test)) as branches:
                    for branch, statements in zip(branches, (node.body, node.orelse), strict=True):
                        with branch:
                            self._block(statements)
            case ast.While():
                test, body, after = (self.function.append_basic_block() for _ in range(3))
                builder.branch(test)
                builder.position_at_end(test)
                builder.cbranch(self._value(node.test), body, after)
                builder.position_at_end(body)
                self.loops.append((test, after))
                self._block(node.body)
                self.loops.pop()
                builder.branch(test).set_metadata("llvm.loop", _without_unrolling(builder.module))
                builder.position_at_end(after)
            case ast.Continue():
                builder.branch(self.loops[-1][0])
            case ast.Break():
                builder.branch(self.loops[-1][1])
            case ast.Return(value=value):
                builder.ret(self._value(value)) if value else builder.ret_void()

    def _value(self, node: ast.expr) -> Value:
        builder = self.builder
        match node:
            case ast.Constant(value=value):
                return {bool: BIT, int: INT64, float: DOUBLE}[type(value)](value)
            case ast.Name(id=name):
                return _CONSTANTS[name] if name in _CONSTANTS else builder.load(self.slots[name])
            case ast.Tuple(elts=items):
                return cgutils.make_anonymous_struct(builder, [self._value(item) for item in items])
            case ast.UnaryOp(op=ast.Not()):
                return builder.not_(self._value(node.operand))
            case ast.UnaryOp():
                operand = self._value(node.operand)
                return builder.fneg(operand) if operand.type == DOUBLE else builder.neg(operand)
            case ast.BinOp():
                left, right = self._value(node.left), self._value(node.right)
                operators = _FLOAT_OPERATORS if left.type == DOUBLE else _INT_OPERATORS
                return getattr(builder, operators[type(node.op)])(left, right)
            case ast.Compare(ops=[op], comparators=[other]):
                sign, left, right = COMPARISONS[type(op)][0], self._value(node.left), self._value(other)
                if left.type == INT64:
                    return builder.icmp_signed(sign, left, right)
                return (builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered)(sign, left, right)
            case ast.BoolOp(values=[first, *others]):
                rest = others[0] if len(others) == 1 else ast.BoolOp(node.op, others)
                if isinstance(node.op, ast.And):
                    return self._choose(first, rest, ast.Constant(False))
                return self._choose(first, ast.Constant(True), rest)
            case ast.IfExp():
                return self._choose(node.test, node.body, node.orelse)
            case ast.Call(func=ast.Name(id=name)):
                return self._call(name, [self._value(argument) for argument in node.args])
        raise AssertionError(f"lowering left `{ast.unparse(node)}` in {self.routine.name}")

    def _choose(self, test: ast.expr, yes: ast.expr, no: ast.expr) -> Value:
        incoming = []
        with self.builder.if_else(self._value(test)) as branches:
            for branch, node in zip(branches, (yes, no), strict=True):
                with branch:
                    incoming.append((self._value(node), self.builder.block))
        chosen = self.builder.phi(incoming[0][0].type)
        for value, block in incoming:
            chosen.add_incoming(value, block)
        return chosen

    def _call(self, name: str, arguments: list[Value]) -> Value:
        if use := self.program.primitives.get(name):
            target = self.program.target
            emitter = ByteEmitter(
                self.builder, llvm_type(use.result, target), target, self._fail_if if self.checked else None
            )
            return getattr(emitter, use.name)(*arguments)
        result = self.builder.call(self.functions[name], [*arguments, self.fault])
        if self.checked:
            with cgutils.if_unlikely(
                self.builder, cgutils.is_true(self.builder, self.builder.load(self.fault))
            ):
                self._leave()
        return result
