"""Taking from a program what its measurements make needless, or what can wait until the shots are drawn."""

import numpy as np

from quenc_tn.circuits.program import Jump, Measure, Noise, Program, ReadoutError, Step, Store
from quenc_tn.support.bits import pack_bits, unpack_bits
from quenc_tn.support.types import Array

_PART_BYTES = 2**19


def _conditional_end(program: Program) -> int:
    """The step from which no classical value is read, and no jump is under way."""
    ends = [
        max(number + 1, step.target if isinstance(step, Jump) else 0)
        for number, step in enumerate(program.steps)
        if isinstance(step, Jump | Store)
    ]
    return max(ends, default=0)


def for_shots(program: Program) -> tuple[Program, list[ReadoutError]]:
    """The program without the noise that no measurement sees, and apart from it the last readout errors."""
    if not any(isinstance(step, Noise | ReadoutError) for step in program.steps):
        return program, []
    groups: list[list[Step]] = [[step] for step in program.steps]
    readout_errors, rewritten_later, seen = [], set[int](), set[int]()
    for number in reversed(range(_conditional_end(program), len(groups))):
        step = program.steps[number]
        if isinstance(step, ReadoutError):
            groups[number] = []
            if step.clbit not in rewritten_later:
                readout_errors.append(step)
        elif isinstance(step, Noise) and seen.isdisjoint(step.qubits):
            groups[number] = []
        else:
            seen.update(program.qubits_of(step))
            if isinstance(step, Measure):
                rewritten_later.add(step.clbit)
    return program.rewritten(groups), readout_errors[::-1]


def with_readout_errors(packed: Array, readout_errors: list[ReadoutError], rng: np.random.Generator) -> Array:
    """`packed` has each shot's clbits, in the bytes of a `BitArray`."""
    parts = []
    for part in np.array_split(packed, 1 + packed.size // _PART_BYTES):
        bits = np.ascontiguousarray(unpack_bits(part).T)
        for clbit, of_zero, of_one in readout_errors:
            bits[clbit] ^= rng.random(len(part)) < np.where(bits[clbit], of_one, of_zero)
        parts.append(pack_bits(bits.T))
    return np.concatenate(parts)


def for_values(program: Program) -> Program:
    """Without the final measurements and their errors, so that an observable sees the state before them."""
    read = set[int]()
    for step in program.steps:
        value = step.unless if isinstance(step, Jump) else step.value if isinstance(step, Store) else None
        read.update(value.reads if value else ())
    last_uses, ended = _last_uses(program, read), set[int]()
    groups: list[list[Step]] = []
    for number, step in enumerate(program.steps):
        qubits = program.qubits_of(step)
        if isinstance(step, Measure) or (isinstance(step, Noise) and step.cause == "readout"):
            ended.update(qubit for qubit in qubits if number > last_uses[qubit])
        is_final = isinstance(step, Measure | Noise) and ended.issuperset(qubits)
        is_unread = isinstance(step, ReadoutError) and step.clbit not in read
        groups.append([] if is_final or is_unread else [step])
    return program.rewritten(groups)


def _last_uses(program: Program, read: set[int]) -> list[int]:
    """For each qubit, the last step after which a measurement of it is final. A loop reaches to its end."""
    last_uses = [-1] * program.num_qubits
    for number, step in enumerate(program.steps):
        if isinstance(step, Jump) and step.target <= number:
            last_uses = [number if last >= step.target else last for last in last_uses]
        is_readout = isinstance(step, Noise) and step.cause == "readout"
        if not is_readout and not (isinstance(step, Measure) and step.clbit not in read):
            for qubit in program.qubits_of(step):
                last_uses[qubit] = number
    return last_uses
