"""From a program to the gates that a lattice takes, and to their state."""

from collections.abc import Callable

import numpy as np

from quenc_tn.circuits.program import Gates, Program
from quenc_tn.engines.peps.belief_propagation import regauge
from quenc_tn.engines.peps.conversion import PepsData
from quenc_tn.engines.peps.early_refusal import PepsGrowthCheck
from quenc_tn.engines.peps.edge_gates import MOST_TARGETS, EdgeGate, EdgeGates, edge_gates_of
from quenc_tn.engines.peps.evolution import Truncation, evolve
from quenc_tn.engines.peps.graph import Graph, edge_of
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.settings import DEFAULT_CUTOFF, Settings
from quenc_tn.errors import InputError
from quenc_tn.passes.unitary import Unitary, unitary_of

_NOTHING_CUT = 1e-20


def lattice_unitary(program: Program) -> Unitary:
    unitary = unitary_of(program, needed_by="the PEPS")
    for operation in unitary.operations:
        if len(operation.matrix) > 2**MOST_TARGETS:
            raise InputError(
                f"the 'unitary' gate on qubits {operation.qubits} is a matrix on more than {MOST_TARGETS} qubits, too "
                "wide for the PEPS; decompose it, or use method='mps'"
            )
    return unitary


def truncation_of(settings: Settings) -> Truncation:
    return Truncation(settings.max_bond, settings.cutoff, settings.budget)


def is_cut(lattice: Lattice, settings: Settings) -> bool:
    """Whether `max_bond` or a raised cutoff has dropped any weight."""
    is_coarse = settings.cutoff > DEFAULT_CUTOFF[settings.float_precision]
    return bool(lattice.capped) or (is_coarse and -lattice.log_fidelity > _NOTHING_CUT)


def needs_weights(graph: Graph, lattice: Lattice, edge_gates: EdgeGates, settings: Settings) -> bool:
    """Weights are exact on a tree, and are needed wherever something may be cut."""
    if not graph.has_loops or settings.cutoff > DEFAULT_CUTOFF[settings.float_precision]:
        return True
    if settings.max_bond is None:
        return False
    bounds = {edge: lattice.bond(*edge) for edge in graph.edges}
    for gate in edge_gates.pairs:
        bounds[edge_of(gate.first, gate.second)] *= gate.growth
    return max(bounds.values()) > settings.max_bond


def build_lattice(
    unitary: Unitary, gates: Gates, settings: Settings, on_pause: Callable[[float], None], start: PepsData | None = None
) -> PepsData:
    """The state after `unitary`, from all zeros or from `start`. `gates` is the table that it came from."""
    if start is None:
        zeros = Lattice.zeros(unitary.num_qubits, settings.dtype(is_real=True))
        start = PepsData(zeros, Graph(unitary.num_qubits, ()), 1, False, gates.take(np.arange(0)))
    graph = Graph.of(unitary.num_qubits, unitary.operations, start.graph.edges)
    edge_gates = edge_gates_of(unitary.operations)
    lattice = start.lattice.astype(settings.dtype(unitary.is_real and start.lattice.dtype.kind == "f"))
    if not start.is_cut and not needs_weights(graph, lattice, edge_gates, settings):
        lattice.is_weighted = False
    elif not lattice.is_weighted:
        regauge(lattice, 0)
    growth_check = PepsGrowthCheck(lattice, edge_gates, settings.budget)

    def watch(share: float) -> None:
        if not settings.truncates:
            growth_check.check(share)
        on_pause(share)

    evolve(lattice, edge_gates, truncation_of(settings), watch)
    if settings.max_bond and lattice.largest_bond > settings.max_bond:
        evolve(lattice, _identity_gates(lattice, settings.max_bond), truncation_of(settings))
    was_cut = start.is_cut or is_cut(lattice, settings)
    history = None if was_cut or start.gates is None else start.gates.followed_by(gates)
    return PepsData(lattice, graph, complex(start.phase * unitary.phase), was_cut, history)


def _identity_gates(lattice: Lattice, max_bond: int) -> EdgeGates:
    """They cap the edges of a starting state that no gate has touched."""
    wide = [edge for edge, weights in lattice.weights.items() if len(weights) > max_bond]
    return EdgeGates([EdgeGate(*edge, np.ones((2, 2))) for edge in wide], {})
