"""The exact density matrix of a few qubits."""

from collections.abc import Sequence

from quenc_tn.contraction.network import Network
from quenc_tn.engines.contraction_jobs import ContractionJob
from quenc_tn.engines.contraction_options import ContractionOptions
from quenc_tn.engines.networks.gate_tensors import cone_density_network
from quenc_tn.errors import BudgetError
from quenc_tn.passes.light_cones import region_cone
from quenc_tn.passes.unitary import Unitary
from quenc_tn.support.memory import require_memory
from quenc_tn.support.types import Array

_MOST_SECONDS, _ENTRY_BYTES = 60.0, 128


def cone_density(unitary: Unitary, qubits: Sequence[int], contraction: ContractionOptions) -> Array:
    """`qubits[0]` is the lowest bit of the index."""
    require_room(len(qubits), contraction.budget)
    cone = region_cone(unitary.operations, qubits)
    network = cone_density_network(cone, qubits, unitary.is_real, contraction.real_type)
    return contracted_density(network, qubits, contraction, "their light cone is too wide")


def most_qubits(budget: int) -> int:
    return (max(budget // _ENTRY_BYTES, 1).bit_length() - 1) // 2


def require_room(num_qubits: int, budget: int) -> None:
    needed = _ENTRY_BYTES * 4 ** min(num_qubits, 400)
    require_memory(needed, budget, f"the state of {num_qubits} qubits", "ask for fewer qubits")


def contracted_density(network: Network, qubits: Sequence[int], contraction: ContractionOptions, cause: str) -> Array:
    """`cause` is what makes the network too costly, if it is."""
    try:
        (result,) = ContractionJob([network], contraction.within(_MOST_SECONDS)).run()
    except BudgetError:
        advice = "fewer or closer qubits, or a shallower circuit, may fit"
        raise BudgetError(f"the exact state of qubits {list(qubits)} is out of reach: {cause}; {advice}") from None
    matrix = result.mantissa.reshape(2 ** len(qubits), -1)
    return matrix / matrix.trace()
