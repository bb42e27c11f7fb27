"""Finding the chain of a device's qubits with the least error, by integer programming.

Only live qubits and edges are used, meaning those that are not out of order. A device still lists a broken edge, with
an error of 1, and Qiskit's layout passes may then use it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from qiskit.transpiler import Target
from scipy import optimize, sparse
from scipy.sparse.csgraph import connected_components

from quenc_tn.circuits.ansatz.device import DEAD, dead_qubits
from quenc_tn.errors import InputError
from quenc_tn.support.types import Array

_ROUNDS = 300
_RZZ_ANGLES = (0, math.pi / 2)


def live_target(target: Any, *, has_open_angles: bool) -> Any:
    """Copy a target without the multi-qubit gates that are out of order, or that act on a qubit that is.

    A fractional RZZ takes only a range of angles. The transpiler can fold a number into that range but not a free
    parameter, so with `has_open_angles` the gate is left out.
    """
    dead, live = dead_qubits(target), Target(num_qubits=target.num_qubits, dt=target.dt)
    for name in target.operation_names:
        is_bounded = target.gate_has_angle_bounds(name)
        if is_bounded and (has_open_angles or name != "rzz"):
            continue
        listed = {on: properties for on, properties in target[name].items() if on}
        kept = {
            on: properties
            for on, properties in listed.items()
            if len(on) == 1 or (error_rate(target, name, on) < DEAD and dead.isdisjoint(on))
        }
        if kept or not listed:
            bounds = [_RZZ_ANGLES] if is_bounded else None
            live.add_instruction(target.operation_from_name(name), kept or None, name=name, angle_bounds=bounds)
    return live


def error_rate(target: Any, name: str, qubits: tuple[int, ...]) -> float:
    return min(getattr(target[name].get(qubits), "error", 0) or 0, 1) if name in target else 0


def edge_costs(target: Any, gates_per_edge: float) -> dict[tuple[int, ...], float]:
    """For each edge, minus the log probability that `gates_per_edge` uses of its best gate all succeed."""
    costs: dict[tuple[int, ...], float] = {}
    for name in target.operation_names:
        for on in (on for on in target[name] if on and len(on) == 2):
            cost = -gates_per_edge * math.log1p(-error_rate(target, name, on))
            edge = tuple(sorted(on))
            costs[edge] = min(costs.get(edge, math.inf), cost)
    return costs


def readout_costs(target: Any) -> Array:
    """For each qubit, minus the log probability of a correct readout. It is finite even for an error of 1."""
    return -np.log1p(-0.999 * np.array([error_rate(target, "measure", (qubit,)) for qubit in range(target.num_qubits)]))


class _Graph(NamedTuple):
    edges: Any
    edge_costs: Any
    qubit_costs: Any


def best_chain(target: Any, length: int, gates_per_edge: float) -> list[int]:
    """The chain of `length` qubits with the least gate and readout error. `target` must come from `live_target`."""
    costs = edge_costs(target, gates_per_edge)
    readout = readout_costs(target)
    if length == 1:
        readout[list(dead_qubits(target))] = math.inf
        return [int(readout.argmin())]
    graph = _Graph(
        np.array(sorted(costs), int).reshape(-1, 2), np.array([costs[edge] for edge in sorted(costs)]), readout
    )
    if len(chain := _path(graph, length)) == length or len(chain := _path(graph, None)) >= length:
        return chain[:length]
    raise InputError(
        f"the circuit needs a chain of {length} live qubits, but the longest found has {max(len(chain), 1)}"
    )


def _path(graph: _Graph, length: int | None) -> list[int]:
    """The cheapest path of `length` qubits, or the longest path if `length` is None.

    Binary variables select the edges, the qubits and the two ends. The degree constraints allow one path plus any
    number of cycles, so each cycle that appears is forbidden and the program is solved again.
    """
    count, edges = len(graph.qubit_costs), len(graph.edges)
    if not edges:
        return []
    touches = sparse.csr_array((np.ones(2 * edges), (graph.edges.ravel(), np.repeat(range(edges), 2))), (count, edges))
    one, kinds = sparse.eye_array(count), np.repeat([0, 1, 2], [edges, count, count])
    constraints = [
        optimize.LinearConstraint(sparse.hstack([touches, -2 * one, one]), 0, 0),
        optimize.LinearConstraint(1.0 * (kinds == 2), 2, 2),
        optimize.LinearConstraint(1.0 * (kinds == 1), length or 2, length or count),
    ]
    costs = (
        1e3 * np.concatenate([graph.edge_costs, graph.qubit_costs, np.zeros(count)]) if length else -1.0 * (kinds == 1)
    )
    longest: list[int] = []
    for _ in range(_ROUNDS):
        found = optimize.milp(
            costs, integrality=1, bounds=(0, 1), constraints=constraints, options={"mip_rel_gap": 0.02 if length else 0}
        )
        if found.x is None:
            break
        chosen, is_used, is_end = np.split(found.x > 0.5, [edges, edges + count])
        links = touches[:, chosen] @ touches[:, chosen].T
        labels, first = connected_components(links)[1], int(is_end.argmax())
        longest = max(longest, sparse.csgraph.depth_first_order(links, first)[0].tolist(), key=len)
        if not (loops := set(labels[is_used]) - {labels[first]}):
            break
        for loop in loops:
            row = np.concatenate([(labels[graph.edges] == loop).all(axis=1), -1.0 * (labels == loop), np.zeros(count)])
            rows = row + np.eye(len(row))[edges + np.flatnonzero(labels == loop)]
            constraints.append(optimize.LinearConstraint(sparse.csr_array(rows), ub=0))
    return longest
