"""An observable taken back through a circuit's layers: its Schmidt spectra at the chain's cuts, and its weights."""

import itertools
import math

import numpy as np

from quenc_tn.circuits.paulis import MINUS, PLUS, Z
from quenc_tn.circuits.program import Program
from quenc_tn.engines.mps.early_refusal import check_layers_left
from quenc_tn.engines.operators.evolution import check_widths
from quenc_tn.engines.operators.pauli_sums import sum_as_lattice
from quenc_tn.engines.operators.transfer_gates import on_chain, transfer_gates
from quenc_tn.engines.peps.belief_propagation import regauge
from quenc_tn.engines.peps.evolution import Truncation, evolve
from quenc_tn.engines.peps.graph import Graph
from quenc_tn.engines.questions import PauliString
from quenc_tn.engines.settings import Settings
from quenc_tn.errors import InputError
from quenc_tn.passes.operations import Operation, noisy_operations, unsupported_step
from quenc_tn.passes.scheduling import cuts_of, earliest_layers
from quenc_tn.support.types import Array

_VANISHED = 1e-12
"""A layer that leaves less than this share of the norm has left only rounding."""

_GATE_GROWTH = 4
"""A gate on an operator's sites costs about so many times what one on a state's sites of their size does."""


class OperatorRecorder:
    """Layers count from the end of the circuit. `max_bond` cuts after each gate."""

    def __init__(self, program: Program, terms: dict[PauliString, float], settings: Settings) -> None:
        if found := unsupported_step(program, takes_channels=True):
            raise InputError(f"an operator cannot be evolved through {found}")
        if not terms:
            raise InputError("the operator is zero")
        self._operations = noisy_operations(program)[::-1]
        self.layer_of = earliest_layers(
            (each.qubits, [] if each.channel else cuts_of(each.qubits)) for each in self._operations
        )
        self._edges = list(itertools.pairwise(range(program.num_qubits)))
        self._lattice = sum_as_lattice(
            _without_identity(terms), Graph(program.num_qubits, tuple(self._edges)), settings.budget
        )
        self._truncation = Truncation(settings.max_bond, settings.cutoff, settings.budget)
        self._support = {qubit for string in terms for qubit, _ in string}
        self._layers = itertools.count(1)
        self.log_norm = self._current_log_norm()
        """That of the square root of Tr(O O) / 2^n."""

    def apply(self, members: Array) -> tuple[Array, float]:
        """Give the weight that `max_bond` dropped at each cut, and the share of the fidelity that is kept."""
        lattice, before, layer = self._lattice, self._lattice.log_fidelity, next(self._layers)
        operations = self._in_light_cone([self._operations[member] for member in members])
        check_widths(operations)
        gates = on_chain(transfer_gates(operations[::-1], backwards=True), range(len(lattice.tensors)))
        lattice.discarded.clear()
        earlier_norm = self.log_norm
        try:
            with np.errstate(divide="raise", invalid="raise"):
                evolve(lattice, gates, self._truncation)
                if lattice.capped or any(each.channel for each in operations):
                    regauge(lattice, 0)
                self.log_norm = self._current_log_norm()
        except ArithmeticError:
            self.log_norm = -math.inf
        if self.log_norm < earlier_norm + math.log(_VANISHED):
            raise InputError(
                f"measurements, resets or noise leave nothing of the operator in layer {layer} from the end"
            )
        if not self._truncation.max_bond:
            check_layers_left(lattice.tensors, layer, self.layer_of.max(initial=1), _GATE_GROWTH)
        lost = np.array([lattice.discarded[edge] if edge in lattice.capped else 0.0 for edge in self._edges])
        return lost, math.exp(lattice.log_fidelity - before)

    def spectra(self) -> list[Array]:
        found = [self._lattice.weights.get(edge, np.ones(1)) for edge in self._edges]
        return [values[values > self._truncation.cutoff * values[0]] / np.linalg.norm(values) for values in found]

    def weights(self) -> Array:
        """For each qubit, the share of the squared norm that is in strings with X, Y or Z there."""
        by_pauli = np.array([(tensor.reshape(4, -1) ** 2).sum(axis=1) for tensor in self._lattice.tensors])
        return by_pauli[:, 1:].sum(axis=1) / by_pauli.sum(axis=1)

    def _in_light_cone(self, operations: list[Operation]) -> list[Operation]:
        """Every other leaves the identity as it is."""
        inside = []
        for operation in operations:
            if not self._support.isdisjoint(operation.qubits):
                self._support.update(operation.qubits)
                inside.append(operation)
        return inside

    def _current_log_norm(self) -> float:
        """In gauge, that is the norms of the tensors over those of the weights."""
        lattice = self._lattice
        tensors, weights = (
            np.log([np.linalg.norm(each) for each in own]).sum() for own in (lattice.tensors, lattice.weights.values())
        )
        return lattice.log_scale + float(tensors - weights)


def _without_identity(terms: dict[PauliString, float]) -> dict[PauliString, float]:
    """The same sum, with a constant as two projectors."""
    found = dict(terms)
    if constant := found.pop((), 0.0):
        for projector in (Z | PLUS, Z | MINUS):
            found[((0, projector),)] = found.get(((0, projector),), 0.0) + constant
    return found
