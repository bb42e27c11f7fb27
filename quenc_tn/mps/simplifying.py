"""Rules that make any circuit cheaper on a chain, and keep its unitary and its global phase."""

import numpy as np

from quenc_tn.circuits.program import Apply, Gates, Program
from quenc_tn.mps.kernels.fusion import Fused, fuse
from quenc_tn.mps.kernels.rows import gather_rows
from quenc_tn.mps.linear import with_short_runs

_LEAST_DISTANT = 3
"""With fewer gates between distant qubits, there is nothing to gain."""

_LEAST_SHARE_IN_ROWS = 0.25


def simplified(program: Program, block: Apply) -> Fused:
    """A block of a program, which is worked out once."""
    if block not in program.derived:
        program.derived[block] = _simplified(program.gates.between(*block), program.num_qubits)
    return program.derived[block]


def _simplified(gates: Gates, num_qubits: int) -> Fused:
    if _distant_pairs(gates) >= _LEAST_DISTANT:
        gates = with_short_runs(gates, num_qubits)
    if _distant_pairs(gates) >= _LEAST_DISTANT:
        in_rows, share = gather_rows(gates, num_qubits)
        if share >= _LEAST_SHARE_IN_ROWS:
            gates = in_rows
    return fuse(gates, num_qubits)


def _distant_pairs(gates: Gates) -> int:
    firsts = gates.starts[:-1][gates.starts[1:] - gates.starts[:-1] == 2]
    return int(np.count_nonzero(np.abs(gates.qubits[firsts] - gates.qubits[firsts + 1]) > 1))
