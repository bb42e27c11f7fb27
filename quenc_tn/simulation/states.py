"""`simulate`: from a circuit to its final state."""

import functools
from typing import Any, Literal, TypedDict, Unpack, overload

from qiskit import QuantumCircuit

from quenc_tn.circuits.lowering import lower
from quenc_tn.circuits.program import Program
from quenc_tn.engines.interface import report_share
from quenc_tn.engines.mps.conversion import from_quimb
from quenc_tn.engines.mps.final_state import final_state
from quenc_tn.engines.mps.state import State
from quenc_tn.engines.peps.final_state import build_lattice, lattice_unitary
from quenc_tn.engines.peps.state import PEPS
from quenc_tn.engines.settings import Settings, make_settings
from quenc_tn.errors import InputError
from quenc_tn.support.checks import one_of
from quenc_tn.support.types import Memory, Progress


class _Options(TypedDict, total=False):
    cutoff: float | None
    initial_state: Any
    max_memory: Memory
    float_precision: str
    build: str
    reorder: bool | None
    progress: Progress


@overload
def simulate(
    circuit: QuantumCircuit,
    parameters: Any = None,
    max_bond: int | None = None,
    *,
    method: Literal["mps"] = "mps",
    **options: Unpack[_Options],
) -> State: ...
@overload
def simulate(
    circuit: QuantumCircuit,
    parameters: Any = None,
    max_bond: int | None = None,
    *,
    method: Literal["peps"],
    **options: Unpack[_Options],
) -> PEPS: ...
@overload
def simulate(
    circuit: QuantumCircuit,
    parameters: Any = None,
    max_bond: int | None = None,
    *,
    method: str,
    **options: Unpack[_Options],
) -> State | PEPS: ...
def simulate(
    circuit: QuantumCircuit,
    parameters: Any = None,
    max_bond: int | None = None,
    *,
    cutoff: float | None = None,
    initial_state: Any = None,
    max_memory: Memory = None,
    float_precision: str = "double",
    build: str = "auto",
    reorder: bool | None = None,
    progress: Progress = None,
    method: str = "mps",
) -> State | PEPS:
    """Return the state that a circuit prepares. Final measurements are ignored.

    Args:
        circuit: a Qiskit circuit. Any reset or mid-circuit measurement must have a certain outcome.
        parameters: values in the order of `circuit.parameters`, or a mapping from parameters or their names.
        max_bond: the most Schmidt values kept at a cut or an edge. With none, the state is exact to the cutoff.
        cutoff: Schmidt values below this share of the largest are dropped. The default is 1e-12.
        initial_state: a `State` or a quimb `MatrixProductState` to start from, or for the PEPS a `PEPS`.
        max_memory: the budget, as a size ("2GB") or a share of free memory ("25%"). The default is half.
        float_precision: "double" or "single".
        build: "exact" (no SVD), "sweep", or "auto" to choose from the circuit.
        reorder: whether qubits may change places inside the chain. By default they may, unless `max_bond` cuts.
        progress: called with the work done and the work in all.
        method: "mps" for a state on a chain, or "peps" for one on the circuit's own graph.

    Returns:
        A `State`, or with `method="peps"` a `PEPS`.

    Raises:
        InputError: an option is invalid, a parameter is unbound, or the circuit has no single final state.
        BudgetError: the state is too entangled for `max_memory`.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 2)
        >>> state = qt.simulate(circuit)
        >>> round(state.amplitude("101").real, 4), state.bond_dimensions()
        (0.4794, [2, 2])
    """
    settings = make_settings(
        max_bond=max_bond,
        cutoff=cutoff,
        max_memory=max_memory,
        float_precision=float_precision,
        build=build,
        reorder=reorder,
    )
    is_lattice = one_of(method, "method", ("mps", "peps")) == "peps"
    program = lower(circuit, from_zeros=initial_state is None).bind(parameters)
    if is_lattice:
        return _lattice_state(program, settings, initial_state, progress)
    start = None if initial_state is None else as_state(initial_state, program.num_qubits, settings.budget)
    return final_state(program, settings, start, progress)


def _lattice_state(program: Program, settings: Settings, start: Any, progress: Progress) -> PEPS:
    if settings.build != "auto" or settings.reorder is not None:
        raise InputError("the PEPS takes no build or reorder; they are for the MPS")
    if start is not None and not (isinstance(start, PEPS) and start.num_qubits == program.num_qubits):
        raise InputError(
            f"with method='peps', initial_state must be a PEPS of {program.num_qubits} qubits, not {start!r:.80}"
        )
    report = functools.partial(report_share, progress)
    contents = build_lattice(
        lattice_unitary(program), program.gates, settings, report, None if start is None else start._contents
    )
    return PEPS(contents, settings.budget)


def as_state(state: Any, num_qubits: int, budget: int) -> State:
    state = state if isinstance(state, State) else State(from_quimb(state), budget)
    if state.num_qubits != num_qubits:
        raise InputError(f"the state has {state.num_qubits} qubits, but the circuit has {num_qubits}")
    return state
