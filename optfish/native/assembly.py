"""Writes a graph's nodes as LLVM assembly, for one value at a time or for several side by side."""

import math
import struct
from collections.abc import Mapping, Sequence

from optfish.model.instructions import Node, needed_by
from optfish.model.symbols import TINY

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}
_INTRINSICS = {name: name for name in ("exp", "log", "pow", "sqrt", "sin", "cos", "floor", "fabs", "copysign")}
_INTRINSICS |= {"constpow": "pow", "fmin": "minnum", "fmax": "maxnum"}
_LIBRARY = ("tanh", "expm1", "log1p")
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2**52


class Routine:
    """``void name(work, constants)``. ``work`` has ``lanes`` numbers in each slot, and ``constants`` has one.

    Unless it is ``exact``, a multiplication may be fused with an addition, and a division become a multiplication.
    """

    def __init__(self, name: str, lanes: int, declarations: set[str], *, exact: bool = False) -> None:
        self.exact, self._shortcuts = exact, ""
        self.name, self.lanes, self.declarations = name, lanes, declarations
        self.real, self.flag, self.whole = (self._wide(kind) for kind in ("double", "i1", "i64"))
        self.lines: list[str] = []
        self._powers: dict[tuple[str, int], tuple[float, str]] = {}

    def write(
        self, nodes: Sequence[Node], loads: Mapping[int, int], constants: Mapping[int, int], stores: Mapping[int, int]
    ) -> str:
        """``loads`` and ``constants`` give nodes their slots, and ``stores`` gives slots their nodes."""
        values: dict[int, str] = {}
        is_constant = [index in constants for index in range(len(nodes))]
        before_steps = _before_steps(nodes)
        for index in needed_by(nodes, list(stores.values()), is_constant):
            node = nodes[index]
            self._shortcuts = "" if self.exact or index in before_steps else "contract arcp "
            if node.operation == "const":
                values[index] = self.number(node.value)
            elif index in constants:
                values[index] = self._splat(
                    self.emit(f"load double, ptr {self._address('%constants', constants[index])}")
                )
            elif index in loads:
                values[index] = self.emit(f"load {self.real}, ptr {self._slot(loads[index])}, align 8")
            elif node.operation in ("pow", "constpow"):
                values[index] = self._power(nodes, node, *(values[operand] for operand in node.operands))
            else:
                values[index] = self.operate(node.operation, *(values[operand] for operand in node.operands))
        for slot, index in stores.items():
            self.lines.append(f"store {self.real} {values[index]}, ptr {self._slot(slot)}, align 8")
        body = "\n".join(self.lines)
        return f"define void @{self.name}(ptr noalias %work, ptr noalias %constants) nounwind {{\n{body}\nret void\n}}"

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def number(self, value: float) -> str:
        return self._repeated("double", f"0x{struct.pack('>d', value).hex()}")

    def operate(self, operation: str, a: str, b: str = "") -> str:
        zero, one = self.number(0), self.number(1)
        if operation in _ARITHMETIC:
            return self.emit(f"{_ARITHMETIC[operation]} {self._shortcuts}{self.real} {a}, {b}")
        if operation in _COMPARISONS:
            return self._choose(self._compare(_COMPARISONS[operation], a, b), one, zero)
        if operation == "exp" and self.lanes > 1:
            return self._exponential(a)
        if operation in _INTRINSICS:
            suffix = "f64" if self.lanes == 1 else f"v{self.lanes}f64"
            return self._call(f"llvm.{_INTRINSICS[operation]}.{suffix}", self.real, *filter(None, (a, b)))
        if operation in _LIBRARY:
            return self._lane_by_lane(operation, a)
        match operation:
            case "neg":
                return self.emit(f"fneg {self.real} {a}")
            case "sq" | "twice":
                return self.operate("mul" if operation == "sq" else "add", a, a)
            case "inv":
                return self.operate("div", one, a)
            case "not":
                return self.operate("eq", a, zero)
            case "and" | "or":
                both = self.emit(
                    f"{operation} {self.flag} {self._compare('une', a, zero)}, {self._compare('une', b, zero)}"
                )
                return self._choose(both, one, zero)
            case "if_else_zero":
                return self._choose(self._compare("une", a, zero), b, zero)
            case "sign":
                return self._choose(self._compare("one", a, zero), self.operate("copysign", one, a), a)
        raise NotImplementedError(f"the operation {operation} has no machine code")

    def _power(self, nodes: Sequence[Node], node: Node, base: str, exponent: str) -> str:
        """Derivatives ask for x^a, x^(a-1) and x^(a-2). One call of pow serves all, if x cannot be zero."""
        below = nodes[node.operands[0]]
        if below.operation != "add" or Node("const", (), TINY) not in (nodes[operand] for operand in below.operands):
            return self.operate("pow", base, exponent)
        root, offset = _split_offset(nodes, node.operands[1])
        if (base, root) in self._powers:
            known_offset, value = self._powers[base, root]
            steps = round(offset - known_offset)
            if abs(steps) <= 3 and abs(offset - known_offset - steps) < 1e-15:
                for _ in range(abs(steps)):
                    value = self.operate("mul" if steps > 0 else "div", value, base)
                return value
        self._powers[base, root] = offset, self.operate("pow", base, exponent)
        return self._powers[base, root][1]

    def _exponential(self, x: str) -> str:
        """exp(x) = 2^k exp(r) with |r| <= ln(2) / 2. The C library's exp takes one number at a time."""
        operate, number = self.operate, self.number
        for test, limit in (("olt", -746.0), ("ogt", 710.0)):
            x = self._choose(self._compare(test, x, number(limit)), number(limit), x)
        shifted = operate("add", operate("mul", x, number(1 / math.log(2))), number(_ROUNDER))
        k = operate("sub", shifted, number(_ROUNDER))
        r = operate("sub", operate("sub", x, operate("mul", k, number(_LN2_HIGH))), operate("mul", k, number(_LN2_LOW)))
        series = number(1 / math.factorial(12))
        for power in range(11, -1, -1):
            series = operate("add", operate("mul", series, r), number(1 / math.factorial(power)))
        bits = self.emit(f"bitcast {self.real} {shifted} to {self.whole}")
        # 2^k comes in two factors, so that the result can overflow to infinity and underflow to zero.
        both = self.emit(f"add {self.whole} {bits}, {self._repeated('i64', str(2 * 1023))}")
        first = self.emit(f"lshr {self.whole} {both}, {self._repeated('i64', '1')}")
        for exponent in (first, self.emit(f"sub {self.whole} {both}, {first}")):
            bits = self.emit(f"shl {self.whole} {exponent}, {self._repeated('i64', '52')}")
            series = operate("mul", series, self.emit(f"bitcast {self.whole} {bits} to {self.real}"))
        return series

    def _lane_by_lane(self, function: str, x: str) -> str:
        if self.lanes == 1:
            return self._call(function, "double", x)
        result = "poison"
        for lane in range(self.lanes):
            value = self._call(function, "double", self.emit(f"extractelement {self.real} {x}, i32 {lane}"))
            result = self.emit(f"insertelement {self.real} {result}, double {value}, i32 {lane}")
        return result

    def _call(self, function: str, kind: str, *arguments: str) -> str:
        self.declarations.add(f"declare {kind} @{function}({', '.join([kind] * len(arguments))})")
        return self.emit(f"call {kind} @{function}({', '.join(f'{kind} {argument}' for argument in arguments)})")

    def _compare(self, test: str, a: str, b: str) -> str:
        return self.emit(f"fcmp {test} {self.real} {a}, {b}")

    def _choose(self, flag: str, a: str, b: str) -> str:
        return self.emit(f"select {self.flag} {flag}, {self.real} {a}, {self.real} {b}")

    def _wide(self, kind: str) -> str:
        return kind if self.lanes == 1 else f"<{self.lanes} x {kind}>"

    def _repeated(self, kind: str, literal: str) -> str:
        return literal if self.lanes == 1 else f"<{', '.join([f'{kind} {literal}'] * self.lanes)}>"

    def _splat(self, value: str) -> str:
        if self.lanes == 1:
            return value
        first = self.emit(f"insertelement {self.real} poison, double {value}, i32 0")
        return self.emit(f"shufflevector {self.real} {first}, {self.real} poison, <{self.lanes} x i32> zeroinitializer")

    def _address(self, array: str, position: int) -> str:
        return self.emit(f"getelementptr double, ptr {array}, i64 {position}")

    def _slot(self, slot: int) -> str:
        return self._address("%work", slot * self.lanes)


def _before_steps(nodes: Sequence[Node]) -> set[int]:
    """The nodes in which a rounding could move a step: 49 / 49 is 1, but 49 * (1 / 49) is less."""
    exact = [operand for node in nodes if node.operation in ("floor", "eq", "ne") for operand in node.operands]
    compared = [operand for node in nodes if node.operation in ("lt", "le") for operand in node.operands]
    return {*needed_by(nodes, exact), *compared}


def _split_offset(nodes: Sequence[Node], index: int) -> tuple[int, float]:
    """A node as another node (-1 for none) plus a constant."""
    node = nodes[index]
    if node.operation == "const":
        return -1, node.value
    if node.operation in ("add", "sub") and nodes[node.operands[1]].operation == "const":
        root, offset = _split_offset(nodes, node.operands[0])
        return root, offset + nodes[node.operands[1]].value * (1 if node.operation == "add" else -1)
    return index, 0.0
