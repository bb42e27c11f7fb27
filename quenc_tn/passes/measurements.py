"""Which measurements are final, and what a program can drop because of that.

A measurement is final if, on every path after it, nothing reads its outcome, and nothing but other final measurements
acts on its qubit. Any other is mid-circuit.
"""

import math
import operator
from collections.abc import Collection, Iterable

from quenc_tn.circuits.joint_readout import ReadoutJump
from quenc_tn.circuits.program import Jump, Measure, Noise, Program, ReadoutError, Step, Store


def mid_circuit_measurements(program: Program) -> set[int]:
    """The numbers of the steps that are such measurements."""
    return {number for number in _needed_steps(program, ()) if isinstance(program.steps[number], Measure)}


def _needed_steps(program: Program, ignored_noise: Collection[str]) -> set[int]:
    """The measurements, readout errors and ignored noise that a later step depends on, by a liveness analysis.

    Going backwards, the masks `used` and `measured` have the qubits that are used and measured later, and `read` the
    clbits that are read before they are written again. A loop needs the pass repeated until nothing changes.
    """
    steps = program.steps
    jumps = {number: step.target for number, step in enumerate(steps) if isinstance(step, Jump)}
    loop_starts = [target for number, target in jumps.items() if target <= number]
    first = next((number for number, step in enumerate(steps) if isinstance(step, Measure | ReadoutError)), len(steps))
    at_target = dict.fromkeys(jumps.values(), (0, 0, 0))
    while True:
        used, measured, read, needed, known = 0, 0, 0, set(), dict(at_target)
        for number in reversed(range(0 if ignored_noise else min([first, *loop_starts]), len(steps))):
            step = steps[number]
            if isinstance(step, Measure):
                qubit, clbit = 1 << step.qubit, 1 << step.clbit
                if step.must_collapse or used & qubit or read & clbit:
                    needed.add(number)
                    used, read = used | qubit, read & ~clbit
                measured |= qubit
            elif isinstance(step, ReadoutError):
                if read & (1 << step.clbit):
                    needed.add(number)
            elif isinstance(step, Noise) and step.cause in ignored_noise:
                seen = used | measured if step.cause == "idle" else used
                if seen & _mask(step.qubits):
                    needed.add(number)
                    used |= _mask(step.qubits)
            elif isinstance(step, Store):
                read = (read & ~_mask(step.clbits)) | _mask(step.value.reads)
            elif isinstance(step, ReadoutJump):
                if read & _mask(step.clbits):
                    needed.add(number)
                    read |= _mask(step.clbits)
            elif isinstance(step, Jump):
                onward = (used, measured, read | _mask(step.unless.reads)) if step.unless else (0, 0, 0)
                used, measured, read = map(operator.or_, onward, at_target[step.target])
            else:
                used |= _mask(program.qubits_of(step))
            if number in at_target:
                at_target[number] = used, measured, read
        if not loop_starts or at_target == known:
            return needed


def _mask(bits: Iterable[int]) -> int:
    return sum(1 << bit for bit in set(bits))


def without_final_measurements(program: Program) -> Program:
    """The program whose state an observable sees.

    A final measurement goes with its errors, and with the delays that pad the end of a schedule. Those that stay are
    marked `must_collapse`.
    """
    if not any(isinstance(step, Measure | ReadoutError) for step in program.steps):
        return program
    needed, kept = _needed_steps(program, ("readout", "idle")), list[list[Step]]()
    branch_ends, measured_until = set[int](), dict[int, float]()
    for number, step in enumerate(program.steps):
        branch_ends.discard(number)
        if isinstance(step, Jump) and step.target > number:
            branch_ends.add(step.target)
        if number in needed:
            kept.append([step._replace(must_collapse=True) if isinstance(step, Measure) else step])
            continue
        if isinstance(step, Measure):  # inside a branch, the qubit is sure to be measured only up to its end
            measured_until[step.qubit] = max(min(branch_ends, default=math.inf), measured_until.get(step.qubit, 0))
        is_padding = isinstance(step, Noise) and step.cause == "idle" and number < measured_until.get(step.qubits[0], 0)
        is_readout = isinstance(step, ReadoutError) or (isinstance(step, Noise) and step.cause == "readout")
        kept.append([] if isinstance(step, Measure | ReadoutJump) or is_readout or is_padding else [step])
    return program.rewritten(kept)


def without_unmeasured_noise(program: Program) -> tuple[Program, list[ReadoutError]]:
    """The program for shots, and apart from it the last readout errors, which can be applied to the drawn bits."""
    if not any(isinstance(step, Noise | ReadoutError) for step in program.steps):
        return program, []
    kept: list[list[Step]] = [[step] for step in program.steps]
    readout_errors, written_later, used_later = [], set[int](), set[int]()
    for number in reversed(range(_end_of_feedback(program), len(kept))):
        step = program.steps[number]
        if isinstance(step, ReadoutError):
            kept[number] = []
            if step.clbit not in written_later:
                readout_errors.append(step)
        elif isinstance(step, Noise) and used_later.isdisjoint(step.qubits):
            kept[number] = []
        else:
            used_later.update(program.qubits_of(step))
            if isinstance(step, Measure):
                written_later.add(step.clbit)
    return program.rewritten(kept), readout_errors[::-1]


def start_of_readout(program: Program) -> int:
    """The step from which every shot only measures."""
    others = [number + 1 for number, step in enumerate(program.steps) if not isinstance(step, Measure)]
    return max([_end_of_feedback(program), *others])


def _end_of_feedback(program: Program) -> int:
    """The step from which no classical value is read, and no jump is under way."""
    ends = [
        max(number + 1, step.target if isinstance(step, Jump) else 0)
        for number, step in enumerate(program.steps)
        if isinstance(step, Jump | Store)
    ]
    return max(ends, default=0)
