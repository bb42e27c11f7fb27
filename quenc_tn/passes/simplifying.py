"""The passes that make a run of gates cheaper on a chain, in their order. They keep its unitary and its phase."""

import numpy as np

from quenc_tn.circuits.program import Apply, Gates, Program
from quenc_tn.passes.compiled_merging import MergedGates, merge_runs, merge_table
from quenc_tn.passes.cx_runs import with_short_runs
from quenc_tn.passes.diagonal_fanouts import gather_fanouts

_LEAST_DISTANT = 3
"""With fewer gates between distant qubits, there is nothing to gain."""

_LEAST_SHARE_IN_FANOUTS = 0.25


def simplified(program: Program, block: Apply) -> MergedGates:
    """A run of the program's gates with short CX runs, fan-outs and merged gates. The result is cached."""
    if block not in program.derived:
        program.derived[block] = _simplified(program.gates.between(*block), program.num_qubits)
    return program.derived[block]


def _simplified(gates: Gates, num_qubits: int) -> MergedGates:
    if _distant_pairs(gates) >= _LEAST_DISTANT:
        gates = with_short_runs(gates, num_qubits)
    if _distant_pairs(gates) >= _LEAST_DISTANT:
        paired, phase = merge_runs(gates, num_qubits, False)
        in_fanouts, share = gather_fanouts(paired, num_qubits)
        if share >= _LEAST_SHARE_IN_FANOUTS:
            merged = merge_table(in_fanouts, num_qubits)
            return merged._replace(phase=phase * merged.phase)
    return merge_table(gates, num_qubits)


def _distant_pairs(gates: Gates) -> int:
    firsts = gates.starts[:-1][gates.starts[1:] - gates.starts[:-1] == 2]
    return int(np.count_nonzero(np.abs(gates.qubits[firsts] - gates.qubits[firsts + 1]) > 1))
