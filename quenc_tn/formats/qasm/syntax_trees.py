"""Walks OpenQASM syntax trees."""

from collections.abc import Iterable, Iterator
from typing import Any

from openqasm3 import ast

BREAK, CONTINUE, RETURN = EXITS = ("break", "continue", "return")
RESULT = "returned value"
"""The names of the variables that `break`, `continue` and `return` set. No name in a file can be one of these."""


def nodes(tree: Any) -> Iterator[Any]:
    """Every node in a tree, or in a list of trees."""
    waiting = [tree]
    while waiting:
        item = waiting.pop()
        if isinstance(item, ast.QASMNode):
            yield item
            waiting += vars(item).values()
        elif isinstance(item, list | tuple):
            waiting += item


def names_in(tree: Any) -> set[str]:
    return {node.name for node in nodes(tree) if isinstance(node, ast.Identifier)}


def blocks_of(statement: Any) -> list[list[Any]]:
    """The lists of statements directly inside this one."""
    match statement:
        case ast.BranchingStatement():
            return [statement.if_block, statement.else_block]
        case ast.ForInLoop() | ast.WhileLoop():
            return [statement.block]
        case ast.Box() | ast.QuantumGateDefinition() | ast.SubroutineDefinition():
            return [statement.body]
        case ast.CompoundStatement():
            return [statement.statements]
        case ast.SwitchStatement():
            scopes = [*(scope for _, scope in statement.cases), statement.default]
            return [scope.statements for scope in scopes if scope]
    return []


def called_gates(block: Iterable[Any]) -> Iterator[str]:
    for statement in block:
        if isinstance(statement, ast.QuantumGate):
            yield statement.name.name
        else:
            for inner in blocks_of(statement):
                yield from called_gates(inner)


def assigned_names(block: Iterable[Any]) -> set[str]:
    """The variables that these statements may change, with those of the exits that leave the block."""
    names: set[str] = set()
    for statement in block:
        match statement:
            case ast.QuantumGate() | ast.QuantumGateDefinition() | ast.SubroutineDefinition():
                pass
            case ast.ClassicalAssignment(lvalue=target) | ast.QuantumMeasurementStatement(target=target) if target:
                names.add(name_of(target))
            case ast.BreakStatement():
                names.add(BREAK)
            case ast.ContinueStatement():
                names.add(CONTINUE)
            case ast.ReturnStatement():
                names |= {RETURN, RESULT}
            case ast.ForInLoop() | ast.WhileLoop():
                names |= assigned_names(statement.block) - {BREAK, CONTINUE}
            case _:
                names.update(*map(assigned_names, blocks_of(statement)))
    return names


def name_of(target: Any) -> str:
    """The name in `v` or in `v[2]`."""
    return str(getattr(target.name, "name", target.name))


def describe_node(node: Any) -> str:
    """A syntax node's class in words for an error message, such as "the extern declaration"."""
    return "".join(f" {letter.lower()}" if letter.isupper() else letter for letter in f"the{type(node).__name__}")
