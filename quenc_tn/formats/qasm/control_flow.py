"""Reads branches, loops and early exits.

What is known while the file is read is decided then, and loops whose rounds differ are unrolled. The rest becomes
Qiskit's control flow. An exit from an unrolled loop or an inlined subroutine sets a variable, and the statements after
it are read only if that is not set, or are put in a branch on it.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from openqasm3 import ast
from qiskit.circuit import ClassicalRegister, Clbit

from quenc_tn.formats.qasm import operators, runtime_expressions
from quenc_tn.formats.qasm.declarations import DeclarationReader
from quenc_tn.formats.qasm.source import Source
from quenc_tn.formats.qasm.syntax_trees import BREAK, CONTINUE, EXITS, RETURN, assigned_names, blocks_of, names_in
from quenc_tn.formats.qasm.values import Type, Word, is_measured, number_of, truth, word_of
from quenc_tn.formats.qasm.variables import Variable
from quenc_tn.support import limits


class ControlFlowReader(DeclarationReader):
    """In one of Qiskit's own loops, the names of `break` and `continue` stand for no variable."""

    def __init__(self, source: Source, statements: Sequence[Any]) -> None:
        super().__init__(source, statements)
        self.readers |= {
            ast.CompoundStatement: lambda node: self.read(node.statements, {}),
            ast.Box: self._box,
            ast.BranchingStatement: self._branch,
            ast.SwitchStatement: self._switch,
            ast.WhileLoop: self._while_loop,
            ast.BreakStatement: lambda _: self._leave(BREAK, self.circuit.break_loop),
            ast.ContinueStatement: lambda _: self._leave(CONTINUE, self.circuit.continue_loop),
        }

    def exit_flag(self, name: str) -> dict[str, Any]:
        return {name: Variable(f"has_met_{name}", Type("bool"), self.memory.depth, False)}

    def _exit_flags(self) -> list[Variable]:
        return [flag for name in EXITS if (flag := self.values.names.get(name))]

    def _leave(self, name: str, in_own_loop: Callable[[], Any]) -> None:
        if flag := self.values.names[name]:
            self.memory.assign(flag, True)
        else:
            in_own_loop()

    def read_block(self, statements: Sequence[Any]) -> None:
        if not self._exit_flags():
            super().read_block(statements)
            return
        with contextlib.ExitStack() as branches:
            for number, node in enumerate(statements):
                if (has_left := self._has_left()) is True:
                    return
                if has_left is not False:
                    branches.enter_context(self._unless(has_left, statements[number:]))
                super().read_block([node])

    def _has_left(self) -> Any:
        has_left = False
        for flag in self._exit_flags():
            if flag.value is not False:
                has_left = operators.binary("||", has_left, flag.read(), self.source.warn)
        return has_left

    @contextlib.contextmanager
    def _unless(self, has_left: Any, block: Sequence[Any]) -> Iterator[None]:
        if has_left is False:
            yield
            return
        unsure = [flag for flag in self._exit_flags() if flag.value is None]
        with self._at_run_time(block), self._if(operators.unary("!", has_left)):
            for flag in unsure:
                flag.value = False
            yield
        for flag in unsure:
            flag.value = None

    def _changed_by(self, block: Sequence[Any]) -> list[Variable]:
        found = [self.values.names.get(name) for name in sorted(assigned_names(block))]
        return [each for each in found if isinstance(each, Variable)]

    def _stored_for(self, block: Sequence[Any]) -> list[Variable]:
        """Put the variables that the block may change into the circuit, while that can be done outside the block."""
        variables = self._changed_by(block)
        for variable in variables:
            self.memory.give_storage(variable)
        return [variable for variable in variables if variable.storage is not None]

    @contextlib.contextmanager
    def _at_run_time(self, block: Sequence[Any], *, repeats: bool = False) -> Iterator[Callable[[], None]]:
        """For a block that a measurement may skip or repeat. It yields what goes back to the start, for a next arm."""
        at_start = {variable: None if repeats else variable.value for variable in self._stored_for(block)}

        def rewind() -> None:
            for variable, value in at_start.items():
                variable.value = value

        rewind()
        self.memory.depth += 1
        limits.check_limit(self.memory.depth, limits.NESTING, "levels of branches and loops")
        yield rewind
        self.memory.depth -= 1
        for variable in at_start:
            variable.value = None

    def _if(self, holds: Word) -> Any:
        return self.circuit.if_test(runtime_expressions.condition(holds.bits))

    def _box(self, node: Any) -> None:
        duration, unit = (None, None) if node.duration is None else self.duration(node.duration)
        self._stored_for(node.body)
        with self.circuit.box(duration=duration, unit=unit):
            self.read(node.body, {})

    def _branch(self, node: Any) -> None:
        holds = truth(self.values.of(node.condition))
        if isinstance(holds, bool):
            self.read(node.if_block if holds else node.else_block, {})
            return
        with self._at_run_time([node]) as rewind:
            with self._if(holds) as otherwise:
                self.read(node.if_block, {})
            if node.else_block:
                rewind()
                with otherwise:
                    self.read(node.else_block, {})

    def _switch(self, node: Any) -> None:
        target = self.values.of(node.target)
        labels: list[list[Any]] = [[self.values.whole(label) for label in own] for own, _ in node.cases]
        blocks = blocks_of(node)
        if not is_measured(target):
            chosen = next((number for number, own in enumerate(labels) if number_of(target) in own), len(labels))
            self.read(blocks[chosen] if chosen < len(blocks) else [], {})
            return
        if not isinstance(target, Clbit | ClassicalRegister):
            word = word_of(target)
            signed = range(-(2 ** (word.width - 1)), 2 ** (word.width - 1)) if word.kind == "int" else ()
            labels = [[label % 2**word.width if label in signed else label for label in own] for own in labels]
            target = word.bits
        with self._at_run_time([node]) as rewind, self.circuit.switch(target) as case:
            for own, block in zip([*labels, [case.DEFAULT]], blocks, strict=False):
                rewind()
                with case(*own):
                    self.read(block, {})

    def for_loop(self, node: Any) -> None:
        values, name = self.loop_values(node), node.identifier.name
        if not self._changes_known(node) and name not in names_in(node.block):
            rounds = values if isinstance(values, range) else range(len(values))
            self._own_loop(node, lambda: self.circuit.for_loop(rounds))
            return
        kind, is_assigned = self.values.type_of(node.type), name in assigned_names(node.block)
        with self._unrolled_scope(), contextlib.closing(self.unrolled(node, values)) as unrolled:
            for value in unrolled:
                if (has_left := self._has_left()) is True:
                    break
                with self._unless(has_left, node.block), self.scope(self.values.names.new_child()):
                    if is_assigned:
                        self.bind_value(name, kind, value)
                    else:
                        self.bind(name, self.memory.held(value))
                    self.read(node.block, self.exit_flag(CONTINUE))

    def _changes_known(self, loop: Any) -> bool:
        """Whether a round may change a known variable. A subroutine may change an array that it is given."""
        if any(variable.value is not None for variable in self._changed_by([loop])):
            return True
        found = [self.values.names.get(name) for name in names_in(loop.block)] if self.source.subroutines else []
        return any(isinstance(each, Variable) and each.type.shape for each in found)

    def _unrolled_scope(self) -> contextlib.AbstractContextManager[None]:
        return self.scope(self.values.names.new_child(self.exit_flag(BREAK) | {CONTINUE: None}))

    def _while_loop(self, node: Any) -> None:
        """Rounds are unrolled for as long as they change known variables, and no measurement can end them."""
        if self.values.calls_subroutine(node.while_condition):
            node = _with_condition_inside(node)

        def holds() -> Any:
            return truth(self.values.of(node.while_condition))

        with self._unrolled_scope():
            for rounds in range(1, limits.WHILE_ITERATIONS + 2):
                if (has_left := self._has_left()) is True or holds() is False:
                    return
                if has_left is not False or holds() is not True or not self._changes_known(node):
                    break
                limits.check_limit(rounds, limits.WHILE_ITERATIONS, f"rounds of the loop on line {self.source.line}")
                self.read(node.block, self.exit_flag(CONTINUE))
            with self._unless(has_left, [node]):
                self._own_loop(
                    node, lambda: self.circuit.while_loop(runtime_expressions.condition(word_of(holds()).expression))
                )

    def _own_loop(self, node: Any, open_loop: Callable[[], Any]) -> None:
        """One of Qiskit's loops. It is opened late, since its condition must read the variables that it changes."""
        with self._at_run_time([node], repeats=True), open_loop():
            returned = self.values.names.get(RETURN)
            if returned:
                returned.value = False
            self.read(node.block, {BREAK: None, CONTINUE: None})
            if returned and returned.value is not False:
                with self.circuit.if_test(returned.storage):
                    self.circuit.break_loop()


def _with_condition_inside(loop: Any) -> Any:
    """The same loop as `while (true) { if (condition) {} else break; ... }`, so that each round makes the call."""
    leave = ast.BreakStatement()
    test = ast.BranchingStatement(loop.while_condition, [], [leave])
    body = ast.CompoundStatement(loop.block)
    leave.span = test.span = body.span = loop.span
    return ast.WhileLoop(ast.BooleanLiteral(True), [test, body])
