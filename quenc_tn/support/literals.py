"""Parses Python literals as `repr` prints them, without running any code."""

import ast
from collections.abc import Callable
from typing import Any


def python_literal(text: str, mapping: Callable[[Any], Any] = dict) -> Any:
    """Parse a literal, unwrapping NumPy scalars such as `np.float64(0.5)`. `mapping` builds a dictionary from pairs."""
    try:
        return _value(ast.parse(text.strip(), mode="eval").body, mapping)
    except (SyntaxError, TypeError, MemoryError, RecursionError) as error:
        raise ValueError(f"cannot read {text.strip()[:40]!r}") from error


def _value(node: Any, mapping: Callable[[Any], Any]) -> Any:
    match node:
        case ast.Call(func=ast.Attribute(value=ast.Name(id="np" | "numpy")), args=[inner]) if _is_scalar(node.func):
            return _value(inner, mapping)
        case ast.List() | ast.Tuple():
            return tuple(_value(each, mapping) for each in node.elts)
        case ast.Dict():
            pairs = zip(node.keys, node.values, strict=True)
            return mapping([(_value(key, mapping), _value(value, mapping)) for key, value in pairs])
    return ast.literal_eval(node)


def _is_scalar(function: Any) -> bool:
    return bool(function.attr.startswith(("float", "int", "uint", "complex", "str_")))
