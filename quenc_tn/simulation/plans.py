"""The costs of the MPS and of contraction side by side, with nothing run."""

from dataclasses import dataclass, field

from quenc_tn.engines.contraction_jobs import ContractionJob
from quenc_tn.engines.interface import Request
from quenc_tn.engines.mps.engine import predicted
from quenc_tn.engines.networks.engine import networks_for
from quenc_tn.passes.unitary import unitary_of


@dataclass(frozen=True)
class Comparison:
    """What `plan` returns: the predicted costs of the MPS and of contraction. Times are rough, and for one core.

    Attributes:
        method: "mps" or "contract", whichever is predicted to be faster; or "neither".
        reason: why, in words.
        bond_bound: an upper bound on the bond of the MPS.
        mps_seconds: an upper bound on its time.
        contract_seconds: the time of contraction.
        space_cost: the size S of its largest intermediate tensor.
        time_cost: the number C of its multiplications.
        slices: the most slices that one network is cut into.
        peak_bytes: the memory of one slice.
        paths: each distinct network's contraction path, in opt_einsum's format.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 2)
        >>> costs = qt.plan(circuit)
        >>> costs.bond_bound, costs.slices
        (2, 1)
    """

    method: str
    reason: str
    bond_bound: int
    mps_seconds: float
    contract_seconds: float
    space_cost: int
    time_cost: int
    slices: int
    peak_bytes: int
    paths: list[list[tuple[int, int]]] = field(repr=False)


def compare(request: Request) -> Comparison:
    bonds, expected, is_exact = predicted(request)
    unitary, networks = unitary_of(request.program), networks_for(request.question)
    job = ContractionJob(networks.build(unitary, request.contraction)[0], request.contraction)
    seconds, found = job.seconds + networks.setup_seconds(unitary), job.obstacle()
    if found and expected > request.contraction.max_seconds:
        method, reason = "neither", f"{found}, and the MPS finishes only if it stays far below its bound"
    elif found or expected <= seconds:
        method, reason = "mps", found or "it is predicted to be faster"
    else:
        method = "contract"
        reason = "it is predicted to be faster" + ("" if is_exact else ", unless a short trial shows a small MPS")
    return Comparison(
        method=method,
        reason=reason,
        bond_bound=int(bonds.max()),
        mps_seconds=expected,
        contract_seconds=seconds,
        space_cost=max((plan.space_cost for plan in job.plans), default=0),
        time_cost=job.time_cost,
        slices=max((plan.slices for plan in job.plans), default=0),
        peak_bytes=job.peak_bytes,
        paths=[plan.path for plan in job.plans],
    )
