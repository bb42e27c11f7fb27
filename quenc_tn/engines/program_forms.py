"""The forms of a program that the engines are offered: as it was written, or with what hides an easy circuit undone."""

import dataclasses

import numpy as np

from quenc_tn.circuits.program import Apply, Gates, Jump, Program
from quenc_tn.engines.interface import Request
from quenc_tn.engines.questions import Amplitudes, Expectations
from quenc_tn.passes.deferred_feedback import deferred
from quenc_tn.passes.operations import unsupported_step
from quenc_tn.passes.simplifying import merged_pairs
from quenc_tn.passes.unrouting import may_simplify, unrouted
from quenc_tn.support.types import Array

_WORTH_OFFERING = 0.9
"""The most, as a share, of the runs of gates on one pair that a form with more edges may keep."""

_LATTICE_DEGREE, _LATTICE_LOOPS, _LATTICE_CROSSINGS, _LATTICE_GROWTH = 5, 3, 12, 1.25
"""A lattice has at most this degree, and at least so many loops, and gates across some cut of the chain. Deferring its
measurements pays if it then has at most so many times its qubits.
"""


def has_other_form(request: Request) -> bool:
    """At a glance. An amplitude must still be refused where the circuit as written has a random outcome."""
    return may_simplify(request.program) and not (
        isinstance(request.question, Amplitudes) and unsupported_step(request.program)
    )


def unrouted_forms(request: Request) -> list[Request]:
    """For a request that `has_other_form`. Both, where either may be cheaper, and then the likelier first."""
    written = request.program
    if "unrouted" not in written.derived:
        written.derived["unrouted"] = unrouted(written)
    other = dataclasses.replace(request, program=written.derived["unrouted"])
    (runs, edges), (other_runs, other_edges) = _size(written), _size(other.program)
    if other_edges <= edges:
        return [other]
    if other_runs > _WORTH_OFFERING * runs:
        return [request]
    return [other, request] if other_runs * other_edges < runs * edges else [request, other]


def likeliest_form(request: Request, method: str) -> Request:
    """For a caller that can work on only one."""
    request = without_feedback(request, only_if_easier=method != "peps") or request
    return unrouted_forms(request)[0] if has_other_form(request) else request


def has_feedback(program: Program) -> bool:
    return any(isinstance(step, Jump) for step in program.steps)


def without_feedback(request: Request, *, only_if_easier: bool) -> Request | None:
    """With its measurements deferred."""
    program, question = request.program, request.question
    if program.is_noisy or not (has_feedback(program) if only_if_easier else unsupported_step(program)):
        return None
    key = "deferred", isinstance(question, Expectations)
    if key not in program.derived:
        plain = unrouted(program) if may_simplify(program) else program
        program.derived[key] = deferred(plain, keeps_qubits=key[1])
    found: Program | None = program.derived[key]
    if found is None or (only_if_easier and not _is_easier(found, program)):
        return None
    if isinstance(question, Expectations):
        question = Expectations([each.apply_layout(None, found.num_qubits) for each in question.observables])
    return dataclasses.replace(request, program=found, question=question)


def _is_easier(deferred_form: Program, program: Program) -> bool:
    """If ancillas have gone; or on a lattice, where only the MPS takes feedback, and that is the wrong engine."""
    before, after = entangled_count(program), entangled_count(deferred_form)
    if after < before or after > _LATTICE_GROWTH * before or not before:
        return after < before
    links = _links(program.gates)
    edges, (low, high) = np.unique(links, axis=0), (np.bincount(ends, None, program.num_qubits) for ends in links.T)
    is_lattice = np.bincount(edges.ravel()).max() <= _LATTICE_DEGREE and len(edges) - before + 1 >= _LATTICE_LOOPS
    return bool(is_lattice and np.cumsum(low - high).max() >= _LATTICE_CROSSINGS)


def _links(gates: Gates) -> Array:
    """Each two operands that follow each other in a gate, the lower first."""
    is_inner = np.ones(len(gates.qubits) + 1, bool)
    is_inner[gates.starts] = False
    seconds = np.flatnonzero(is_inner)
    return np.sort(gates.qubits[seconds[:, None] - np.array([1, 0])], axis=1)


def entangled_count(program: Program) -> int:
    return len(np.unique(_links(program.gates)))


def _size(program: Program) -> tuple[int, int]:
    """The number of its runs of gates on one pair, and of the distinct pairs."""
    links = _links(merged_pairs(program, Apply(0, program.gates.size))[0])
    return len(links), len(np.unique(links @ [program.num_qubits, 1]))
