"""Parses the plain statements that make up nearly all of a real file, for which ANTLR takes milliseconds each.

They become the same nodes of `openqasm3.ast` as ANTLR makes, so a program has one meaning by either route. ANTLR gets
the rest of the text, with a placeholder for each run of plain statements and every line in its place. Nothing is
refused here: whatever is not plain, or not valid, is left to ANTLR.
"""

import functools
import re
from collections.abc import Callable
from typing import Any

from openqasm3 import ast

from quenc_tn.formats.qasm.plain_expressions import NAME, NotPlainError, expression, expressions, identifier
from quenc_tn.formats.qasm.syntax_trees import blocks_of

_pattern = functools.partial(re.compile, flags=re.ASCII | re.DOTALL)
_HEAD = _pattern(r"\s*+([^;{}]*+)([;{}])")
_ELSE = _pattern(r"\s*+else(?=[\s{])")
_PRAGMA = r"\#?\bpragma\b[^\n]*+"
_SKIPPED = rf"""{_PRAGMA}|@\S[^\n]*+|"[^"\n]*+"|'[^'\n]*+'|\{{[^;{{}}@]*+\}}"""
"""Pragmas, annotations, strings and sets, in which no statement starts."""

_OTHER = _pattern(rf"\s*+(?:{_PRAGMA}|((?:{_SKIPPED}|[^;{{}}])*+)([;{{}}]|\Z))")
_CALL = _pattern(rf"({NAME})\s*+(?:\((.*)\))?+([^()]*+)")
_DEFINITION = _pattern(rf"gate\s++({NAME})\s*+(?:\(([^()]*+)\))?+(.*)")
_DECLARATION = _pattern(rf"(input\s++)?+(qubit|bit|float|angle)(?:\s*+\[\s*+([1-9]\d{{0,9}})\s*+\]|\s)\s*+({NAME})\s*")
_DELAY = _pattern(r"delay\s*+\[(\d++(?:\.\d++)?+)(dt|ns|us|ms|s)\](.+)")
_KEYWORD = _pattern(r"(barrier|reset|measure)(?:\s++(.*)|\Z)")
_IF = _pattern(r"if\s*+\(")
_PARENTHESES = _pattern(r"[()]")
_SPACE = " \t\r\n"


def parse_program(source: str, parse_fully: Callable[[str], Any]) -> list[Any]:
    """The statements of a text that has no comments. `parse_fully` gives the tree of what is not plain."""
    prefix = "plain" + "_" * (1 + max(map(len, re.findall("(?<=plain)_+", source)), default=0))
    parser, runs, rest = _Parser(source), dict[str, list[Any]](), list[str]()
    while parser.place < len(source):
        line, name = parser.line, f"{prefix}{len(runs)}"
        if run := parser.run():
            runs[name], first = run, run[0].span.start_line
            rest.append("\n" * (first - line) + f" barrier {name};" + "\n" * (parser.line - first))
        rest.append(parser.skip())
    text = "".join(rest)
    is_complete = not parser.open_blocks and text.rstrip(_SPACE).endswith(";")  # ANTLR is slow even on empty lines
    statements: list[Any] = parse_fully(text.rstrip(_SPACE) if is_complete else text).statements
    _put_back(statements, runs)
    return statements


def _put_back(block: list[Any], runs: dict[str, list[Any]]) -> None:
    whole = []
    for node in block:
        for inner in blocks_of(node):
            _put_back(inner, runs)
        name = getattr(node.qubits[0], "name", None) if isinstance(node, ast.QuantumBarrier) and node.qubits else None
        whole += runs.get(name, [node]) if isinstance(name, str) else [node]
    block[:] = whole


class _Parser:
    """`place` is always where a statement can start. Statements with the same text share their inner nodes."""

    def __init__(self, source: str) -> None:
        self._source, self.place, self.line = source, 0, 1
        self.open_blocks: list[bool] = []
        """For each block that was left to ANTLR and has not ended, whether it is within a gate's definition."""
        self._recipe = functools.cache(self._recipe_of)
        self._operand = functools.cache(_operand)
        self._arguments = functools.cache(expressions)

    def run(self) -> list[Any]:
        """As many plain statements as follow."""
        run: list[Any] = []
        is_global, is_in_gate = not self.open_blocks, any(self.open_blocks[-1:])
        while True:
            before = self.place, self.line
            try:
                run.append(self._statement(is_global, is_in_gate))
            except NotPlainError:
                self.place, self.line = before
                return run

    def skip(self) -> str:
        """Pass over the next piece of text, and give it."""
        match = _OTHER.match(self._source, self.place)
        assert match
        if match[2] == "{":
            self.open_blocks.append(any(self.open_blocks[-1:]) or re.search(r"\bgate\s", match[1]) is not None)
        elif match[2] == "}":
            del self.open_blocks[-1:]
        self._move_to(match.end())
        return match[0]

    def _move_to(self, place: int) -> None:
        self.line += self._source.count("\n", self.place, place)
        self.place = place

    def _head(self) -> re.Match[str]:
        """The text up to the next semicolon or brace, and that sign."""
        if not (head := _HEAD.match(self._source, self.place)):
            raise NotPlainError
        return head

    def _statement(self, is_global: bool, is_in_gate: bool) -> Any:
        head = self._head()
        text, end = head.groups()
        line = self.line + self._source.count("\n", self.place, head.start(1))
        node: Any
        if text.startswith("if") and _IF.match(text) and not is_in_gate:
            node = self._branch(text, head.start(1))
        elif end == ";":
            kind, *fields = self._recipe(text)
            if (is_in_gate and kind not in _UNITARY) or (not is_global and kind in _GLOBAL):
                raise NotPlainError
            node = kind(*fields)
            self._move_to(head.end())
        elif end == "{" and is_global and (match := _DEFINITION.fullmatch(text)):
            angles = _identifiers(match[2]) if (match[2] or "").strip(_SPACE) else []
            node = ast.QuantumGateDefinition(identifier(match[1]), angles, _identifiers(match[3]), [])
            self._move_to(head.end())
            node.body = self._block(is_in_gate=True)
        else:
            raise NotPlainError
        node.span = ast.Span(line, 0, line, 0)
        return node

    def _block(self, *, is_in_gate: bool) -> list[Any]:
        block = []
        while (head := self._head()).groups() != ("", "}"):
            block.append(self._statement(False, is_in_gate))
        self._move_to(head.end())
        return block

    def _branch(self, text: str, start: int) -> Any:
        depth = 0
        for sign in _PARENTHESES.finditer(text):
            depth += 1 if sign[0] == "(" else -1
            if not depth:
                break
        condition = expression(text[2 : sign.end()])
        self._move_to(start + sign.end())
        node = ast.BranchingStatement(condition, self._body(), [])
        if otherwise := _ELSE.match(self._source, self.place):
            self._move_to(otherwise.end())
            node.else_block = self._body()
        return node

    def _body(self) -> list[Any]:
        head = self._head()
        if head.groups() != ("", "{"):
            return [self._statement(False, False)]
        self._move_to(head.end())
        return self._block(is_in_gate=False)

    def _recipe_of(self, text: str) -> tuple[Any, ...]:
        """The class and the fields of a statement that has no block."""
        target, is_assignment, value = text.partition("=")
        if is_assignment:
            return self._assignment(target, value.strip(_SPACE))
        if match := _KEYWORD.fullmatch(text):
            return self._keyword_statement(match[1], match[2] or "")
        if match := _DELAY.fullmatch(text):
            duration = ast.DurationLiteral(float(match[1]), ast.TimeUnit[match[2]])
            return ast.DelayInstruction, duration, self._operands(match[3])
        if match := _DECLARATION.fullmatch(text):
            return _declaration(*match.groups())
        return self._call(text)

    def _assignment(self, target: str, value: str) -> tuple[Any, ...]:
        if "$" in target:
            raise NotPlainError
        if (match := _KEYWORD.fullmatch(value)) and match[1] == "measure":
            measurement = ast.QuantumMeasurement(self._operand(match[2] or ""))
            return ast.QuantumMeasurementStatement, measurement, self._operand(target)
        return ast.ClassicalAssignment, self._operand(target), ast.AssignmentOperator["="], expression(value)

    def _keyword_statement(self, keyword: str, rest: str) -> tuple[Any, ...]:
        if keyword == "barrier":
            return ast.QuantumBarrier, self._operands(rest)
        if keyword == "reset":
            return ast.QuantumReset, self._operand(rest)
        qubit, _, target = rest.partition("->")
        return self._assignment(target, f"measure {qubit}")

    def _call(self, text: str) -> tuple[Any, ...]:
        *prefixes, call = text.split("@")
        if not (match := _CALL.fullmatch(call.lstrip(_SPACE))) or any(each[:1] not in _SPACE for each in prefixes[1:]):
            raise NotPlainError
        if prefixes and call[:1] not in _SPACE:  # to the lexer, "@x" starts an annotation
            raise NotPlainError
        modifiers = [_modifier(prefix.strip(_SPACE)) for prefix in prefixes]
        arguments, qubits = self._arguments(match[2]) if match[2] else [], self._operands(match[3])
        if match[1] == "gphase" and len(arguments) == 1:
            return ast.QuantumPhase, modifiers, arguments[0], qubits
        if not qubits:
            return ast.ExpressionStatement, expression(text)
        return ast.QuantumGate, modifiers, identifier(match[1]), arguments, qubits

    def _operands(self, text: str) -> list[Any]:
        return [self._operand(each) for each in text.split(",")] if text.strip(_SPACE) else []


_UNITARY = (ast.QuantumGate, ast.QuantumPhase, ast.QuantumBarrier, ast.DelayInstruction)
_GLOBAL = (ast.QubitDeclaration, ast.IODeclaration)


def _identifiers(text: str) -> list[Any]:
    return [identifier(each.strip(_SPACE)) for each in text.split(",")]


def _operand(text: str) -> Any:
    if not text.lstrip(_SPACE).startswith("("):
        match expression(text):
            case ast.Identifier() as node:
                return node
            case ast.IndexExpression(ast.Identifier() as register, index) if "$" not in register.name:
                return ast.IndexedIdentifier(register, [index])
    raise NotPlainError


def _modifier(text: str) -> Any:
    match = _CALL.fullmatch(text)
    if not match or match[3] or match[1] not in (("inv",) if match[2] is None else ("pow",)) + ("ctrl", "negctrl"):
        raise NotPlainError
    return ast.QuantumGateModifier(ast.GateModifierName[match[1]], None if match[2] is None else expression(match[2]))


def _declaration(is_input: str | None, kind: str, digits: str | None, name: str) -> tuple[Any, ...]:
    size = ast.IntegerLiteral(int(digits)) if digits else None
    if bool(is_input) != (kind in ("float", "angle")):
        raise NotPlainError
    if is_input:
        real = ast.FloatType(size) if kind == "float" else ast.AngleType(size)
        return ast.IODeclaration, ast.IOKeyword.input, real, identifier(name)
    if kind == "qubit":
        return ast.QubitDeclaration, identifier(name), size
    return ast.ClassicalDeclaration, ast.BitType(size), identifier(name), None
