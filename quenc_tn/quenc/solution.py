"""The `Solution` that `solve` returns, and how it is saved and loaded."""

import functools
import math
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.classical.baselines import baseline
from quenc_tn.problems.constrained_models import Model
from quenc_tn.problems.pair_constraints import Substitution
from quenc_tn.problems.quadratic import Problem, as_bits
from quenc_tn.problems.storage import format_version, load_problem, problem_contents
from quenc_tn.quenc.block_circuits import Block, graph_of, packed, unpacked
from quenc_tn.quenc.block_selection import UNASSIGNED, SparseCouplings, block_terms
from quenc_tn.quenc.encoding import Encoding
from quenc_tn.quenc.subproblem_training import as_ising, decoded, layers_of, plain_encoding
from quenc_tn.quenc.training_kernel import energy_of
from quenc_tn.support.archive import Archive, write_archive
from quenc_tn.support.types import Array, PathLike

_UNTRAINED = (
    "this large problem was solved in blocks, so the solution's parameters are zeros and its circuit only prepares the "
    "answer; the trained angles are in solution.blocks, and solve(..., ansatz='sequential') trains one circuit"
)


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The result of `solve`: the best assignment found, and the circuits that gave it.

    If `method` is "blocks", the trained circuits are in `blocks`. Applying their assignments in order gives
    `quenc_bits`, and each block's problem is the whole energy with all other variables fixed at the answer. `ansatz` is
    then a warm start, which at zero angles only prepares the answer.

    The gap from `local_search_value` to `quenc_value` shows what the circuits add.

    Attributes:
        problem: the problem that was solved. A `Model` has the `penalty` that gave the answer.
        bits: the answer by variable index, after any polish. A `Model`'s slack variables come last.
        quenc_bits: the answer before any polish, as decoded from the trained circuit or from the `blocks`.
        parameters: the angles at which `ansatz` gives `quenc_bits`. They are zeros if `method` is "blocks". Reading
            them or `circuit` then warns, unless `block_size` or `sweeps` asked for the blocks.
        history: the arrays "cost" and "value" over the steps of the best restart, and "bond" if it was recorded. For
            blocks they are over the sweeps, and for a `Model` they hold the best so far over the restarts. A `Model`'s
            values include its penalties if it was solved in blocks, from a start, on shots or with `record_bond`.
        pass_probability: the probability that a shot reads 0 on the flag qubit of every constrained pair.
        stop: why training ended. It is "steps", "sweeps", "restarts", "converged", "target", "time limit" or
            "interrupted".

    Example:
        >>> from qiskit.quantum_info import Statevector
        >>> solution = qt.solve(qt.Qubo([[-1, 3], [0, -2]], names=["a", "b"]), target=-2)
        >>> solution.assignment, solution.value
        ({'a': 0, 'b': 1}, -2.0)
        >>> solution.decode(Statevector(solution.circuit).probabilities_dict()).tolist()
        [0, 1]
    """

    problem: Problem
    bits: Array
    quenc_bits: Array
    parameters: Array
    history: dict[str, Array]
    pass_probability: float
    stop: str
    _encoding: Encoding = field(kw_only=True)
    _blocks: tuple[str, list[Block]] | None = field(default=None, kw_only=True)
    _has_unasked_blocks: bool = field(default=False, kw_only=True)

    if not TYPE_CHECKING:  # a type checker would take it to allow any attribute

        def __getattribute__(self, name: str) -> Any:
            if name == "parameters" and self._blocks and self._has_unasked_blocks:
                warnings.warn(_UNTRAINED, stacklevel=2)
            return super().__getattribute__(name)

    def __repr__(self) -> str:
        own = " (not feasible)" if self.problem._merit(self.quenc_bits)[0] else ""
        notes = [f"value {self.value:.12g}", f"QuEnc's own {self.quenc_value:.12g}{own}"]
        if self._blocks:
            notes.append(f"from {len(self._blocks[1]):,} blocks")
        if isinstance(self.problem, Model):
            notes.append(f"{'' if self.feasible else 'not '}feasible, at penalty {self.problem.penalty:.3g}")
        return f"<Solution of {self.problem!r}: {', '.join(notes)}>"

    @property
    def method(self) -> str:
        """Whether the answer came from one "circuit" or from "blocks" of the variables."""
        return "blocks" if self._blocks else "circuit"

    @property
    def value(self) -> float:
        """The value of `bits`, which is the cut of a `MaxCut`, the objective of a `Model`, or else the energy."""
        return self.problem.value(self.bits)

    @property
    def quenc_value(self) -> float:
        """The value of `quenc_bits`, which is QuEnc's own result before any polish."""
        return self.problem.value(self.quenc_bits)

    @functools.cached_property
    def local_search_value(self) -> float:
        """The value that steepest descent reaches from random bits, or NaN if its answer is infeasible."""
        free = self._encoding.substitution
        bits = free.expanded(baseline(free.reduced(self._with_safe_penalty), "local", 0, free.pairs).bits)
        return math.nan if self.problem._merit(bits)[0] else self.problem.value(bits)

    @property
    def feasible(self) -> bool:
        """Whether `bits` satisfies every constraint."""
        return not self.problem._merit(self.bits)[0]

    @property
    def assignment(self) -> dict[Hashable, int]:
        """`bits` by variable name, without a `Model`'s slack variables."""
        return self.problem._assignment(self.bits)

    @functools.cached_property
    def blocks(self) -> Sequence["Solution"]:
        """A `Solution` for each block, with its trained circuit. Empty if `method` is "circuit"."""
        return _Blocks(self, *self._blocks) if self._blocks else ()

    @property
    def _widest_encoding(self) -> Encoding:
        """The encoding of the widest circuit that was trained."""
        if not self._blocks or not self._blocks[1]:
            return self._encoding
        ansatz, (variables, angles) = self._blocks[0], max(self._blocks[1], key=lambda block: len(block.variables))
        return plain_encoding(ansatz, len(variables), layers_of(ansatz, angles))

    @property
    def _with_safe_penalty(self) -> Problem:
        return (
            self.problem.with_penalty(self.problem._safe_penalty) if isinstance(self.problem, Model) else self.problem
        )

    @functools.cached_property
    def ansatz(self) -> QuantumCircuit:
        """The circuit with free parameters, on the register, the ancilla and a flag for each constrained pair."""
        return self._encoding.circuit()

    @functools.cached_property
    def circuit(self) -> QuantumCircuit:
        """`ansatz` with `parameters` bound. It has no measurements."""
        return self.ansatz.assign_parameters(self.parameters)

    def decode(self, counts: Mapping[str, float]) -> Array:
        """Decode measurements of `circuit` into an assignment. Outcomes with a flag qubit at 1 are ignored.

        Args:
            counts: the count or the probability of each bitstring of all the circuit's qubits, with qubit 0 on the
                right.

        Returns:
            An array with a 0 or 1 for each variable.

        Raises:
            InputError: if a key is not a bitstring with one bit for each qubit.
        """
        return self._encoding.substitution.expanded(self._encoding.decoded(self._encoding.weights_of(counts)))

    def save(self, path: PathLike) -> None:
        """Write the solution to a file, which `load` opens.

        Args:
            path: the file, which is written in NumPy's `.npz` format.

        Raises:
            FileError: if the file cannot be written.
            InputError: if `path` is not a path.
        """
        encoding, (problem, arrays) = self._encoding, problem_contents(self.problem)
        header = {"problem": problem, "ansatz": encoding.ansatz, "layers": encoding.layers, "stop": self.stop}
        arrays |= {"bits": self.bits, "quenc_bits": self.quenc_bits, "parameters": vars(self)["parameters"]}
        arrays |= encoding.substitution._asdict() | {f"history_{name}": row for name, row in self.history.items()}
        arrays |= {} if encoding.start is None else {"start": encoding.start}
        header |= {"pass_probability": self.pass_probability}
        if self._blocks:
            header |= {"block_ansatz": self._blocks[0], "has_unasked_blocks": self._has_unasked_blocks}
            arrays |= packed(self._blocks[1])
        write_archive(path, Archive("solution", header, arrays), 3 if self._blocks else format_version(self.problem))


class _Blocks(Sequence[Solution]):
    """The blocks' solutions. Each is built on demand, since a large problem has very many."""

    def __init__(self, whole: Solution, ansatz: str, blocks: list[Block]) -> None:
        self._whole, self._ansatz, self._blocks = whole, ansatz, blocks

    def __len__(self) -> int:
        return len(self._blocks)

    def __repr__(self) -> str:
        return f"<{len(self):,} blocks>"

    @functools.cached_property
    def _context(self) -> tuple[SparseCouplings, Array, float, Array]:
        """The whole problem's couplings, spins and energy, and the original index of each free variable."""
        free = self._whole._encoding.substitution
        ising, bits = free.reduced(self._whole.problem), free.restricted(self._whole.quenc_bits)
        return graph_of(ising), 2.0 * bits - 1, ising.value(bits), np.unique(free.sources, return_index=True)[1]

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[number] for number in range(len(self))[index]]
        (variables, angles), (graph, spins, energy, roots) = self._blocks[index], self._context
        terms = block_terms(graph, variables, spins, np.full(len(spins), UNASSIGNED))
        names = [self._whole.problem.names[root] for root in roots[variables].tolist()]
        problem = as_ising(terms, energy - energy_of(terms, spins[variables]), names)
        encoding = plain_encoding(self._ansatz, len(variables), layers_of(self._ansatz, angles))
        bits, history = decoded(self._ansatz, len(variables), angles), {"cost": np.zeros(0), "value": np.zeros(0)}
        return Solution(problem, bits, bits, angles.ravel(), history, 1.0, "steps", _encoding=encoding)


def load_solution(archive: Archive) -> Solution:
    header, arrays = archive.header, archive.arrays
    problem = load_problem(header["problem"], arrays)
    substitution = Substitution(*(arrays[name] for name in Substitution._fields))
    encoding = Encoding(substitution, header["ansatz"], header["layers"], arrays.get("start"))
    bits: Any = [as_bits(arrays[name], problem.num_variables) for name in ("bits", "quenc_bits")]
    history = {name.removeprefix("history_"): row for name, row in arrays.items() if name.startswith("history_")}
    parameters = np.asarray(arrays["parameters"], float).reshape(encoding.num_angles)
    blocks = (header["block_ansatz"], unpacked(arrays, substitution.num_free)) if "block_ansatz" in header else None
    outcome = history, header["pass_probability"], header["stop"]
    private = {"_encoding": encoding, "_blocks": blocks, "_has_unasked_blocks": header.get("has_unasked_blocks", False)}
    return Solution(problem, bits[0], bits[1], parameters, *outcome, **private)
