"""Check dialect source and lower it to the small core that both compilers are given.

The core has typed variables, scalar arithmetic, `if`, `while` and calls. All that Numba and Cython
might read differently (indexing, division, promotion, loop ranges) is settled here, once.
"""

import ast
import inspect
import textwrap
from typing import NamedTuple

from . import declarations
from .expressions import NONE, Code, DialectError, Expressions, Routine, item_name, literal, variable
from .functions import Function, refusal_code
from .kinds import ELEMENT_SCALARS, MASKS, Kind, Returned, Target, flatten, is_function, is_record, kinds_of


class Primitive(NamedTuple):
    """One use of a primitive, with concrete kinds."""

    name: str
    parameters: tuple[Kind, ...]
    result: Kind


class Program:
    """The routines that some kernels need, callees first, and the primitives that those use."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self.routines: dict[tuple[Function, tuple[Kind, ...]], Routine] = {}
        self.primitives: dict[str, Primitive] = {}
        self._unfinished: set[Function] = set()

    def primitive(self, name: str, parameters: tuple[Kind, ...], result: Kind) -> str:
        symbol = "_".join((name, *parameters, result))
        self.primitives[symbol] = Primitive(name, parameters, result)
        return symbol

    def routine(self, function: Function, kinds: tuple[Kind, ...]) -> Routine:
        if (function, kinds) not in self.routines:
            if function in self._unfinished:
                code = function.source.__code__
                raise DialectError(f"{code.co_filename}:{code.co_firstlineno}: {function.name} is recursive")
            self._unfinished.add(function)
            routine = _Statements(self, function).lower_function(kinds)
            self._unfinished.remove(function)
            self.routines[function, kinds] = routine
        return self.routines[function, kinds]


class _Statements(Expressions):
    """The body of one function."""

    def __init__(self, program: Program, function: Function) -> None:
        super().__init__(program, function)
        self._routines = program.routines
        self.lines: list[str] = []
        self.depth = 0
        declared = kinds_of(function.source.__annotations__.get("return"))
        self.result: Kind = declared[0] if len(declared) == 1 else None

    def lower_function(self, kinds: tuple[Kind, ...]) -> Routine:
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(self.function.source))).body
        assert isinstance(definition, ast.FunctionDef)
        arguments = dict(zip(self.function.parameters, kinds, strict=True))
        self.variables.update(arguments)
        self._block(definition.body)
        if self.result not in (None, "none") and not _always_returns(definition.body):
            self.refuse(f"{self.function.name} can end without returning a value")
        own = {name: kind for name, kind in self.variables.items() if name not in arguments}
        result = self.result or "none"
        return Routine(
            name=f"{self.function.name}_{len(self._routines)}",
            inline=self.function.role == "inline",
            parameters=_plain_variables(arguments),
            variables=_plain_variables(own),
            result=tuple(kind for _, kind in flatten("", result)) if is_record(result) else result,
            body="\n".join(self.lines),
        )

    def _emit(self, text: str) -> None:
        self.lines.append("    " * self.depth + text)

    def _block(self, statements: list[ast.stmt]) -> None:
        self.depth += 1
        for statement in statements:
            self._statement(statement)
        self.depth -= 1

    def _statement(self, node: ast.stmt) -> None:
        self.line = node.lineno
        match node:
            case ast.Expr(value=ast.Constant(value=str())) | ast.Pass():
                self._emit("pass")
            case ast.Expr(value=ast.Call(func=callee) as call) if (
                self.resolve(callee) is declarations.require
            ):
                self._require(call)
            case ast.Expr(value=ast.Call()):
                self._emit(self.lower(node.value).text)
            case ast.Break() | ast.Continue():
                self._emit(ast.unparse(node))
            case ast.Assign(targets=[ast.Tuple(elts=targets)]):
                self._unpack(targets, node.value)
            case ast.Assign(targets=[ast.Name(id=name)], value=ast.ListComp() as comprehension):
                self._assign_list(name, self._items(comprehension))
            case ast.Assign(targets=[target]) | ast.AnnAssign(target=target) if node.value:
                self._assign(target, self.lower(node.value))
            case ast.Assign():
                value = self._hold(self.lower(node.value))
                for each in node.targets:
                    self._assign(each, value)
            case ast.AugAssign(target=ast.Subscript() as cell) if not self._is_item(cell):
                array, position = map(self._hold, self.locate(cell))
                self._write(
                    array, position, self.binary(node.op, self.index(array, position), self.lower(node.value))
                )
            case ast.AugAssign():
                self._assign(
                    node.target, self.binary(node.op, self.lower(node.target), self.lower(node.value))
                )
            case ast.If():
                self._emit(f"if {self.lower_as(node.test, 'bool').text}:")
                self._block(node.body)
                if node.orelse:
                    self._emit("else:")
                    self._block(node.orelse)
            case ast.While(orelse=[]):
                self._emit(f"while {self.lower_as(node.test, 'bool').text}:")
                self._block(node.body)
            case ast.For(orelse=[]) if self.is_unrolled(node.iter):
                self._unrolled_loop(node)
            case ast.For(iter=ast.Call(func=callee, args=[_, *_] as arguments, keywords=[]), orelse=[]):
                self._loop(node, self.resolve(callee), arguments)
            case ast.Return():
                value = self.lower(node.value) if node.value else NONE
                self.result = self.result or value.kind
                self._emit(f"return {self.convert(value, self.result).text}")
            case _:
                self.refuse(f"`{ast.unparse(node).splitlines()[0]}` is outside the dialect")

    def _require(self, call: ast.Call) -> None:
        if self.function.role != "guarded" or len(call.args) != 2:
            self.refuse("require takes a condition and a message, in a guarded kernel")
        condition, text = call.args
        message = text.value if isinstance(text, ast.Constant) else self.resolve(text)
        self._emit(f"if not {self.lower_as(condition, 'bool').text}:")
        self._emit(f"    return {literal(refusal_code(str(message))).text}, {literal(0.0).text}")

    def _temporary(self, kind: Kind) -> Code:
        name = f"held{len(self.variables)}_"
        self.variables[name] = kind
        return variable(name, kind)

    def _copy(self, value: Code) -> Code:
        copy = self._temporary(value.kind)
        self._emit(f"{copy.text} = {value.text}")
        return copy

    def _hold(self, value: Code) -> Code:
        """Evaluate once what will be used twice."""
        return value if value.text.isidentifier() else self._copy(value)

    def _is_fixed(self, name: str, value: Code) -> bool:
        """Whether it is the variable of an unrolled loop, or a list that is given one value."""
        return name in self.constants or (name in self.lists and not isinstance(value.kind, tuple))

    def _is_item(self, target: ast.Subscript) -> bool:
        return isinstance(target.value, ast.Name) and target.value.id in self.lists

    def _assign(self, target: ast.expr, value: Code) -> None:
        if isinstance(target, ast.Subscript) and self._is_item(target):
            target = self.item(ast.unparse(target.value), target.slice)
        if isinstance(target, ast.Subscript):
            return self._write(*self.locate(target), value)
        if isinstance(value.kind, Returned):
            value = Code(value.text, value.kind.record)
        is_storable = not (is_function(value.kind) or value.kind == "none")
        if not isinstance(target, ast.Name) or not is_storable or self._is_fixed(target.id, value):
            self.refuse(f"this assignment to `{ast.unparse(target)}` is outside the dialect")
        if isinstance(value.kind, tuple):
            return self._assign_list(target.id, self._unpacked(value))
        kind = self.variables.setdefault(target.id, value.kind)
        self._emit(f"{variable(target.id, kind).text} = {self.convert(value, kind).text}")

    def _write(self, array: Code, position: Code, value: Code) -> None:
        element, rank = self.array_type(array)
        if rank != 1:
            self.refuse("only one element can be assigned at a time")
        if element == "label" and value.kind == "float":  # Truncated, as `store` does.
            value = self.primitive("to_int", [value], "int")
        scalar = self.convert(value, ELEMENT_SCALARS[element])
        self._emit(self.primitive("write", [array, position, scalar], "none").text)

    def _unpack(self, targets: list[ast.expr], source: ast.expr) -> None:
        if isinstance(source, ast.Tuple):
            values = [self._copy(self.lower(item)) for item in source.elts]
        else:
            values = self._unpacked(self.lower(source))
        if len(values) != len(targets):
            self.refuse(f"expected {len(targets)} values")
        for target, value in zip(targets, values, strict=True):
            if not (isinstance(target, ast.Name) and target.id == "_"):
                self._assign(target, value)

    def _unpacked(self, several: Code) -> list[Code]:
        values = [self._temporary(kind) for kind in several.kind] if isinstance(several.kind, tuple) else []
        self._emit(f"{', '.join(value.text for value in values)} = {several.text}")
        return values

    def _items(self, node: ast.ListComp) -> list[Code]:
        match node.generators:
            case [ast.comprehension(target=target, iter=iterator, ifs=[])] if self.is_unrolled(iterator):
                return [self._copy(self.lower(node.elt)) for _ in self.unroll(target, iterator)]
        self.refuse("a list must be written as [... for t in unrolled(n)]")

    def _assign_list(self, name: str, items: list[Code]) -> None:
        if name in self.variables or self.lists.setdefault(name, len(items)) != len(items):
            self.refuse(f"`{name}` cannot become a list of {len(items)} items")
        for position, item in enumerate(items):
            self._assign(ast.Name(item_name(name, position)), item)

    def _unrolled_loop(self, node: ast.For) -> None:
        if any(isinstance(inner, ast.Break | ast.Continue) for inner in ast.walk(node)):
            self.refuse("an unrolled loop cannot have break or continue")
        for _ in self.unroll(node.target, node.iter):
            for statement in node.body:
                self._statement(statement)

    def _loop(self, node: ast.For, driver: object, arguments: list[ast.expr]) -> None:
        """Write a `for` as a `while` that advances first, so that `continue` needs no care."""
        if driver is range and len(arguments) <= 3:
            condition, item, advance = self._range(arguments)
        elif driver is declarations.lanes_where and len(arguments) == 1:
            condition, item, advance = self._set_bits(self.lower(arguments[0]))
        else:
            self.refuse("a for loop needs range, unrolled or lanes_where")
        self._emit(f"while {condition}:")
        self.depth += 1
        self._assign(node.target, item)
        self._emit(advance)
        self.depth -= 1
        self._block(node.body)

    def _range(self, arguments: list[ast.expr]) -> tuple[str, Code, str]:
        bounds = [self.lower_as(argument, "int") for argument in arguments]
        cursor = self._copy(bounds[0] if len(bounds) > 1 else literal(0))
        stop = self._copy(bounds[1] if len(bounds) > 1 else bounds[0])
        step = self._copy(bounds[2]) if len(bounds) > 2 else literal(1)
        falling = len(arguments) > 2 and isinstance(arguments[2], ast.UnaryOp)
        return (
            f"{cursor.text} {'>' if falling else '<'} {stop.text}",
            cursor,
            f"{cursor.text} = {cursor.text} + {step.text}",
        )

    def _set_bits(self, mask: Code) -> tuple[str, Code, str]:
        bits = self._copy(
            self.primitive("lane_bits", [mask], "int") if mask.kind in MASKS else self.convert(mask, "int")
        )
        rest = self.primitive("without_lowest_bit", [bits], "int")
        return (
            f"{bits.text} != 0",
            self.primitive("lowest_bit", [bits], "int"),
            f"{bits.text} = {rest.text}",
        )


def _plain_variables(kinds: dict[str, Kind]) -> dict[str, Kind]:
    return {f"{plain}_": kind for pair in kinds.items() for plain, kind in flatten(*pair)}


def _always_returns(statements: list[ast.stmt]) -> bool:
    match statements:
        case [*_, ast.If(body=body, orelse=orelse)]:
            return _always_returns(body) and _always_returns(orelse)
        case [*_, ast.Return() | ast.While(test=ast.Constant(value=True))]:
            return True
    return False
