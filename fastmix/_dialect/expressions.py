"""Type a dialect expression and rewrite it as scalar arithmetic and calls of primitives."""

import ast
import builtins
import math
import typing
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, NoReturn, Protocol

from . import declarations
from .functions import Function, TargetConstant
from .kinds import (
    ANY_FUNCTION,
    ELEMENT_SCALARS,
    MASKS,
    VECTORS,
    Kind,
    Returned,
    Target,
    element_and_rank,
    fields_of,
    flatten,
    is_array,
    is_function,
    is_optional,
    is_record,
    kinds_of,
)

ARITHMETIC = {
    ast.Add: ("+", "add"),
    ast.Sub: ("-", "subtract"),
    ast.Mult: ("*", "multiply"),
    ast.Div: ("/", "divide"),
}
BITWISE = {ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^", ast.LShift: "<<", ast.RShift: ">>"}
FLOORED = {ast.FloorDiv: "floor_divide", ast.Mod: "modulo"}
COMPARISONS = {
    ast.Lt: ("<", "less"),
    ast.LtE: ("<=", "less_equal"),
    ast.Gt: (">", "greater"),
    ast.GtE: (">=", "greater_equal"),
    ast.Eq: ("==", "equal"),
    ast.NotEq: ("!=", "not_equal"),
}
LIBM = (math.exp, math.log, math.log1p, math.sin, math.cos, math.asin, math.pow)
PROMOTION = ("bool", "int", "float")


class DialectError(SyntaxError):
    """Kernel source that is outside the dialect."""


class Code(NamedTuple):
    """Text that is valid in both Python and Cython, and the kind of its value."""

    text: str
    kind: Kind


NONE = Code("", "none")


def variable(name: str, kind: Kind) -> Code:
    # The underscore keeps names clear of Cython's keywords. A record stands for all its fields.
    return Code(", ".join(f"{plain}_" for plain, _ in flatten(name, kind)), kind)


def item_name(name: str, position: int) -> str:
    """Each item of a list is a variable of its own, so that it can stay in a register."""
    return f"{name}__{position}"


def packed(items: Sequence[Code]) -> Code:
    return Code(f"({', '.join(item.text for item in items)})", tuple(item.kind for item in items))


def literal(value: float) -> Code:
    kind = "bool" if isinstance(value, bool) else "int" if isinstance(value, int) else "float"
    return Code(f"({value!r})".replace("inf", "INFINITY").replace("nan", "NAN"), kind)


class Routine(NamedTuple):
    """One function in the core language. `body` is indented text."""

    name: str
    inline: bool
    parameters: dict[str, Kind]
    variables: dict[str, Kind]
    result: Kind
    body: str


class Linker(Protocol):
    """What an expression needs of the program that it is part of."""

    target: Target

    def primitive(self, name: str, parameters: tuple[Kind, ...], result: Kind) -> str: ...
    def routine(self, function: Function, kinds: tuple[Kind, ...]) -> Routine: ...


class Expressions:
    """The expressions of one function, given the kinds of the variables assigned so far."""

    def __init__(self, program: Linker, function: Function) -> None:
        self.program, self.function = program, function
        self.variables: dict[str, Kind] = {}
        # The lengths of the lists, and the values of the variables of unrolled loops.
        self.lists: dict[str, int] = {}
        self.constants: dict[str, int] = {}
        self.line = 1

    def refuse(self, reason: str) -> NoReturn:
        code = self.function.source.__code__
        raise DialectError(f"{code.co_filename}:{code.co_firstlineno + self.line - 1}: {reason}")

    def lower(self, node: ast.expr) -> Code:
        self.line = node.lineno
        match node:
            case ast.Constant(value=int() | float() as value):
                return literal(value)
            case ast.Constant(value=None):
                return NONE
            case ast.Name() | ast.Attribute():
                return self._named(node)
            case ast.Subscript(
                value=ast.Attribute(value=array, attr="shape"), slice=ast.Constant(value=int(axis))
            ):
                return self._extent(self.lower(array), axis)
            case ast.Subscript(value=ast.Name(id=name)) if name in self.lists:
                return self.lower(self.item(name, node.slice))
            case ast.Subscript():
                return self._subscript(node)
            case ast.BinOp():
                return self.binary(node.op, self.lower(node.left), self.lower(node.right))
            case ast.UnaryOp(op=ast.Not()):
                return Code(f"(not {self.lower_as(node.operand, 'bool').text})", "bool")
            case ast.UnaryOp(op=ast.USub()):
                return self._negate(self.lower(node.operand))
            case ast.BoolOp():
                word = " and " if isinstance(node.op, ast.And) else " or "
                return Code(f"({word.join(self.lower_as(v, 'bool').text for v in node.values)})", "bool")
            case ast.Compare(ops=[ast.Is() | ast.IsNot() as op], comparators=[ast.Constant(value=None)]):
                return self._is_none(node.left, isinstance(op, ast.Is))
            case ast.Compare() if all(type(op) in COMPARISONS for op in node.ops):
                return self._compare(node)
            case ast.IfExp():
                yes, no = self.lower(node.body), self.lower(node.orelse)
                if yes.kind != no.kind or is_record(yes.kind):
                    yes, no = self._unify([yes, no], "bool")
                return Code(
                    f"({yes.text} if {self.lower_as(node.test, 'bool').text} else {no.text})", yes.kind
                )
            case ast.Tuple():
                return packed([self.lower(item) for item in node.elts])
            case ast.Call() if is_record(record := self.resolve(node.func)):
                return self._record(record, node)
            case ast.Call(keywords=[]):
                return self._call(self.resolve(node.func), [self.lower(value) for value in node.args])
        self.refuse(f"`{ast.unparse(node)}` is outside the dialect")

    def lower_as(self, node: ast.expr, kind: Kind) -> Code:
        return self.convert(self.lower(node), kind)

    def convert(self, value: Code, kind: Kind) -> Code:
        """Widen along bool, int, float, vector. Nothing narrows by itself."""
        if value.kind == kind:
            return value
        if kind in VECTORS and value.kind in PROMOTION:
            return self.primitive("splat", [self.convert(value, "float")], kind)
        if (value.kind, kind) == ("bool", "int"):
            return self.primitive("to_int", [value], kind)
        if value.kind in ("bool", "int") and kind == "float":
            return self.primitive("to_float", [self.convert(value, "int")], kind)
        self.refuse(f"expected {kind}, found {value.kind}")

    def primitive(self, name: str, arguments: Sequence[Code], result: Kind) -> Code:
        symbol = self.program.primitive(name, tuple(a.kind for a in arguments), result)
        return Code(f"{symbol}({', '.join(a.text for a in arguments)})", result)

    def resolve(self, node: ast.expr) -> Any:
        """The Python object that a global name, or an attribute of one, refers to."""
        if isinstance(node, ast.Attribute) and hasattr(owner := self.resolve(node.value), node.attr):
            return getattr(owner, node.attr)
        if isinstance(node, ast.Name) and is_function(self.variables.get(node.id)):
            return self.variables[node.id]
        if isinstance(node, ast.Name) and node.id not in self.variables:
            for namespace in (self.function.source.__globals__, vars(builtins)):
                if node.id in namespace:
                    return namespace[node.id]
        self.refuse(f"`{ast.unparse(node)}` is not defined in the dialect")

    def is_unrolled(self, iterator: ast.expr) -> bool:
        return isinstance(iterator, ast.Call) and self.resolve(iterator.func) is declarations.unrolled

    def unroll(self, target: ast.expr, iterator: Any) -> Iterator[None]:
        """Yield once for each value of `for target in unrolled(...)`, with the target bound to it."""
        if not isinstance(target, ast.Name) or target.id in self.variables.keys() | self.constants.keys():
            self.refuse("an unrolled loop needs a variable of its own")
        for value in range(*map(self._constant, iterator.args)):
            self.constants[target.id] = value
            yield
        self.constants.pop(target.id, None)

    def item(self, name: str, index: ast.expr) -> ast.Name:
        if not 0 <= (position := self._constant(index)) < self.lists[name]:
            self.refuse(f"the list `{name}` has no item {position}")
        return ast.Name(item_name(name, position), lineno=self.line)

    def _constant(self, node: ast.expr) -> int:
        text = self.lower(node).text.strip("()")
        if not text.isdecimal():
            self.refuse(f"`{ast.unparse(node)}` must be a plain number or the variable of an unrolled loop")
        return int(text)

    def _is_none(self, node: ast.expr, wanted: bool) -> Code:
        """An absent array is passed as an empty one, and an absent record has only such arrays."""
        arrays = [plain for plain in flatten(*(self._field(node) or ("", "none"))) if is_array(plain[1])]
        if not arrays:
            self.refuse(f"`{ast.unparse(node)}` is no array or record, so it cannot be None")
        length = self._extent(variable(*arrays[0]), 0)
        return Code(f"({length.text} {'==' if wanted else '>'} {literal(0).text})", "bool")

    def locate(self, node: ast.Subscript) -> tuple[Code, Code]:
        """Split a[i, j, k] into the array a[i, j] and the index k."""
        array = self.lower(node.value)
        *leading, last = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        for index in leading:
            array = self.index(array, self.lower_as(index, "int"))
        return array, self.lower_as(last, "int")

    def index(self, array: Code, position: Code) -> Code:
        element, rank = self.array_type(array)
        if rank == 1:
            return self.primitive("read", [array, position], ELEMENT_SCALARS[element])
        return self.primitive("row", [array, position], f"{element}{rank - 1}")

    def array_type(self, array: Code) -> tuple[str, int]:
        if not is_array(array.kind):
            self.refuse(f"expected an array, found {array.kind}")
        return element_and_rank(array.kind)

    def binary(self, op: ast.operator, left: Code, right: Code) -> Code:
        if type(op) in ARITHMETIC:
            sign, name = ARITHMETIC[type(op)]
            left, right = self._unify([left, right], "float" if sign == "/" else "int")
            if left.kind in VECTORS:
                return self.primitive(name, [left, right], left.kind)
            return Code(f"({left.text} {sign} {right.text})", left.kind)
        if left.kind in MASKS and isinstance(op, ast.BitAnd | ast.BitOr):
            name = "both" if isinstance(op, ast.BitAnd) else "either"
            return self.primitive(name, [left, self.convert(right, left.kind)], left.kind)
        if type(op) not in FLOORED and type(op) not in BITWISE:
            self.refuse(f"the operator {type(op).__name__} is outside the dialect")
        left, right = self.convert(left, "int"), self.convert(right, "int")
        if type(op) in FLOORED:
            return self.primitive(FLOORED[type(op)], [left, right], "int")
        if isinstance(op, ast.LShift):  # C would shift a literal in 32 bits.
            return self.primitive("shift_left", [left, right], "int")
        return Code(f"({left.text} {BITWISE[type(op)]} {right.text})", "int")

    def _unify(self, values: Sequence[Code], at_least: Kind) -> list[Code]:
        order = (*PROMOTION, *VECTORS)
        for value in values:
            if value.kind not in order:
                self.refuse(f"expected a number, found {value.kind}")
        kind = max(at_least, *(value.kind for value in values), key=order.index)
        return [self.convert(value, kind) for value in values]

    def _field(self, node: ast.expr) -> tuple[str, Kind] | None:
        """The name and kind of a variable, or of a record's field."""
        if isinstance(node, ast.Name) and node.id in self.variables:
            return node.id, self.variables[node.id]
        if isinstance(node, ast.Attribute) and (owner := self._field(node.value)):
            name, kind = owner
            if not is_record(kind) or node.attr not in kind._fields:
                self.refuse(f"`{ast.unparse(node)}` is outside the dialect")
            return f"{name}__{node.attr}", fields_of(kind)[node.attr]
        return None

    def _named(self, node: ast.expr) -> Code:
        if field := self._field(node):
            return variable(*field)
        if isinstance(node, ast.Name) and node.id in self.constants:
            return literal(self.constants[node.id])
        if isinstance(node, ast.Name) and node.id in self.lists:
            names = [item_name(node.id, position) for position in range(self.lists[node.id])]
            return packed([variable(name, self.variables[name]) for name in names])
        value = self.resolve(node)
        if isinstance(value, Function):
            return Code("", value)
        if isinstance(value, TargetConstant):
            return literal(self.program.target.constants()[value.name])
        if type(value) not in (bool, int, float):
            self.refuse(f"the global `{ast.unparse(node)}` is not a number")
        return literal(value)

    def _extent(self, array: Code, axis: int) -> Code:
        if axis >= self.array_type(array)[1]:
            self.refuse(f"{array.kind} has no axis {axis}")
        return self.primitive("extent", [array, literal(axis)], "int")

    def _subscript(self, node: ast.Subscript) -> Code:
        if not isinstance(node.slice, ast.Slice):
            return self.index(*self.locate(node))
        if node.slice.step:
            self.refuse("a slice cannot have a step")
        array = self.lower(node.value)
        length = self._extent(array, 0)
        start = self.lower_as(node.slice.lower, "int") if node.slice.lower else literal(0)
        stop = self.lower_as(node.slice.upper, "int") if node.slice.upper else length
        return self.primitive("window", [array, start, stop], array.kind)

    def _negate(self, value: Code) -> Code:
        (value,) = self._unify([value], "int")
        if value.kind in VECTORS:
            return self.primitive("negate", [value], value.kind)
        return Code(f"(-{value.text})", value.kind)

    def _compare(self, node: ast.Compare) -> Code:
        values = self._unify([self.lower(v) for v in (node.left, *node.comparators)], "int")
        signs, names = zip(*(COMPARISONS[type(op)] for op in node.ops), strict=True)
        if values[0].kind not in VECTORS:
            links = (
                f"{a.text} {sign} {b.text}" for a, sign, b in zip(values[:-1], signs, values[1:], strict=True)
            )
            return Code(f"({' and '.join(links)})", "bool")
        if len(values) > 2:
            self.refuse("comparisons of vectors cannot be chained")
        return self.primitive(names[0], values, f"{values[0].kind}mask")

    def _call(self, callee: Any, arguments: list[Code]) -> Code:
        if isinstance(callee, Function):
            return self._call_dialect(callee, arguments)
        if callee in LIBM and len(arguments) == (2 if callee is math.pow else 1):
            return self.primitive(callee.__name__, [self.convert(a, "float") for a in arguments], "float")
        match arguments:
            case [array] if callee is len:
                return self._extent(array, 0)
            case [value] if callee is abs:
                (value,) = self._unify([value], "int")
                return self.primitive("absolute", [value], value.kind)
            case [Code(kind="float")] if callee is int:
                return self.primitive("to_int", arguments, "int")
            case [value] if callee in (int, float):
                return self.convert(value, callee.__name__)
            case [_, _, *_] if callee in (min, max):
                best, *others = self._unify(arguments, "int")
                for other in others:  # Like Python, keep the earlier of two that do not compare.
                    best = self.primitive("minimum" if callee is min else "maximum", [other, best], best.kind)
                return best
        self.refuse(f"this call of {getattr(callee, '__name__', callee)} is outside the dialect")

    def _record(self, record: Any, node: ast.Call) -> Code:
        defaults = {name: NONE if v is None else literal(v) for name, v in record._field_defaults.items()}
        given = dict(zip(record._fields, map(self.lower, node.args), strict=False))
        given = defaults | given | {keyword.arg: self.lower(keyword.value) for keyword in node.keywords}
        if set(given) != set(record._fields) or len(node.args) > len(record._fields):
            self.refuse(f"{record.__name__} takes {', '.join(record._fields)}")
        fields = (self._pass(given[name], kind, "float") for name, kind in record.__annotations__.items())
        return Code(", ".join(field.text for field in fields), record)

    def _absent(self, kind: Kind) -> Code:
        fields = (
            self.primitive("nothing", [], plain) if is_array(plain) else self.convert(literal(False), plain)
            for _, plain in flatten("", kind)
        )
        return Code(", ".join(field.text for field in fields), kind)

    def _call_dialect(self, callee: Function, arguments: list[Code]) -> Code:
        if callee.name in ("lanes_where", "unrolled"):
            self.refuse(f"{callee.name} can only drive a for loop")
        if len(arguments) != len(callee.parameters):
            self.refuse(f"{callee.name} takes {len(callee.parameters)} arguments")
        # Generic parameters and results take the width of the vectors or masks in the call.
        widths = (a.kind.removesuffix("mask") for a in arguments if a.kind in VECTORS + MASKS)
        generic = next(widths, "float")
        pairs = zip(arguments, callee.parameters.values(), strict=True)
        arguments = [self._pass(argument, annotation, generic) for argument, annotation in pairs]
        returns = callee.source.__annotations__.get("return")
        if callee.role != "primitive":
            routine = self.program.routine(callee, tuple(a.kind for a in arguments))
            call = f"{routine.name}({', '.join(a.text for a in arguments if a.text)})"
            return Code(call, Returned(returns) if is_record(returns) else routine.result)
        result = generic if isinstance(returns, typing.TypeVar) else (*kinds_of(returns), "none")[0]
        return self.primitive(callee.name.removesuffix("_wide"), arguments, result)

    def _pass(self, argument: Code, annotation: Any, generic: Kind) -> Code:
        admitted = kinds_of(annotation)
        if not admitted:
            self.refuse(f"a parameter of the callee has the type {annotation}, which is outside the dialect")
        if admitted == (ANY_FUNCTION,) and is_function(argument.kind):
            return argument
        if argument == NONE and is_optional(annotation):
            return self._absent(admitted[0])
        is_generic = any(isinstance(t, typing.TypeVar) for t in (annotation, *typing.get_args(annotation)))
        if is_generic and generic in admitted:
            return self.convert(argument, generic)
        return argument if argument.kind in admitted else self.convert(argument, admitted[0])
