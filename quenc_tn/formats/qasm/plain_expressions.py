"""Parses plain OpenQASM 3 expressions: decimal numbers, bits, names, single indices, calls, casts and operators."""

import functools
import re
import unicodedata
from typing import Any

from openqasm3 import ast, parser

NAME = r"[A-Za-z_\x80-\U0010ffff][\w\x80-\U0010ffff]*+"
_NUMBER = r"(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+"
_IS_NAME = re.compile(NAME, re.ASCII).fullmatch
_IS_NUMBER = re.compile(_NUMBER, re.ASCII).fullmatch
_TOKEN = re.compile(rf'{_NUMBER}|{NAME}|"[01]++"|\$\d++|\*\*|\+\+|->|<<|>>|[<>=!]=|&&|\|\||[^ \t\r\n]', re.ASCII)
_KEYWORDS = {name.strip("'") for name in vars(parser)["qasm3Lexer"].literalNames}
_KEYWORDS |= {"true", "false", "pragma", "sizeof"}
_LETTERS = ("Lu", "Ll", "Lt", "Lm", "Lo", "Nl")
_CASTS: dict[str, Any] = {"int": ast.IntType, "uint": ast.UintType, "bool": ast.BoolType}
_LONGEST_NUMBER = 100

_LEVELS = ("||", "&&", "|", "^", "&", "== !=", "< <= > >=", "<< >>", "+ -", "* / %", "unary", "**")
_BINDING = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs.split()}
_UNARY = _BINDING.pop("unary")
"""How tightly each operator binds. Only a power groups from the right."""


class NotPlainError(Exception):
    """The text is for ANTLR to parse, or to refuse."""


@functools.lru_cache(maxsize=1024)
def identifier(name: str) -> Any:
    has_other_signs = any(unicodedata.category(each) not in _LETTERS for each in name if not each.isascii())
    if name in _KEYWORDS or not _IS_NAME(name) or has_other_signs:
        raise NotPlainError
    return ast.Identifier(name)


def expression(text: str) -> Any:
    first, *others = expressions(text)
    if others:
        raise NotPlainError
    return first


def expressions(text: str) -> list[Any]:
    """One or more, with commas between them."""
    tokens = ["", *reversed(_TOKEN.findall(text))]
    return _list(tokens, "")


def _list(tokens: list[str], end: str) -> list[Any]:
    """`tokens` is a stack with the next token on top, and an empty one at the bottom."""
    found = [_operation(tokens, 0)]
    while (sign := tokens.pop()) == ",":
        found.append(_operation(tokens, 0))
    if sign != end:
        raise NotPlainError
    return found


def _single(tokens: list[str], end: str) -> Any:
    node = _operation(tokens, 0)
    if tokens.pop() != end:
        raise NotPlainError
    return node


def _operation(tokens: list[str], least: int) -> Any:
    """The longest expression whose operators bind at least this tightly."""
    node = _term(tokens)
    while (binding := _BINDING.get(tokens[-1], -1)) >= least:
        sign = tokens.pop()
        right = _operation(tokens, binding if sign == "**" else binding + 1)
        node = ast.BinaryExpression(ast.BinaryOperator[sign], node, right)
    return node


def _cast(name: str, tokens: list[str]) -> Any:
    sizes = []
    if tokens[-1] == "[" and name != "bool":
        tokens.pop()
        sizes = [_single(tokens, "]")]
    if tokens.pop() != "(" or not all(isinstance(size, ast.IntegerLiteral) and size.value for size in sizes):
        raise NotPlainError
    return ast.Cast(_CASTS[name](*sizes), _single(tokens, ")"))


def _term(tokens: list[str]) -> Any:
    token = tokens.pop()
    node: Any
    if token in ("-", "!", "~"):
        return ast.UnaryExpression(ast.UnaryOperator[token], _operation(tokens, _UNARY))
    if token == "(":
        node = _single(tokens, ")")
    elif _IS_NUMBER(token) and len(token) < _LONGEST_NUMBER:
        node = ast.IntegerLiteral(int(token)) if token.isdigit() else ast.FloatLiteral(float(token))
    elif token in ("true", "false"):
        node = ast.BooleanLiteral(token == "true")
    elif token.startswith('"') and token != '"':
        node = ast.BitstringLiteral(int(token[1:-1], 2), len(token) - 2)
    elif token in _CASTS:
        node = _cast(token, tokens)
    elif token.startswith("$") and token != "$":
        node = ast.Identifier(token)
    else:
        node = identifier(token)
        if tokens[-1] == "(":
            tokens.pop()
            node = ast.FunctionCall(node, _list(tokens, ")"))
    while tokens[-1] == "[":
        tokens.pop()
        node = ast.IndexExpression(node, [_single(tokens, "]")])
    return node
