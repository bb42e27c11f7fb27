"""Runs a small circuit's whole training loop as one kernel, since Python's overhead would dominate each step."""

from typing import NamedTuple

import numpy as np

from quenc_tn.quenc.adjoint_gradient import backward, forward
from quenc_tn.quenc.cost import NO_WEIGHT
from quenc_tn.quenc.statevector import Layout
from quenc_tn.support.jit import kernel, leaf, once_built
from quenc_tn.support.optimizers import ADAM_FLOOR, DECAYS, adam_step
from quenc_tn.support.types import Array


class IsingTerms(NamedTuple):
    """The energy `fields @ s` plus the sum of `weights * s[firsts] * s[seconds]`."""

    fields: Array
    firsts: Array
    seconds: Array
    weights: Array


@kernel(once_built("training"))
def descend(
    terms: IsingTerms,
    layout: Layout,
    buffers: tuple[Array, ...],
    angles: Array,
    memory: Array,
    softnesses: Array,
    rates: Array,
    done: int,
    is_adam: bool,
    lowest: float,
) -> float:
    """Take one step for each rate, after `done` earlier steps. Return the lowest energy decoded so far.

    `angles` is by row of rotations and qubit. `memory` has Adam's two moments, and then the angles of that energy.
    """
    state, spare, dual, other = buffers
    width = int(np.log2(len(state) // (1 + layout.is_rz[-1])) + 0.5)
    cos, sin = np.ones((len(angles), width)), np.zeros((len(angles), width))
    for step in range(len(rates)):
        _prepare(angles, cos, sin, layout.initial, state)
        final = forward(state, spare, cos, sin, layout.is_rz, layout.sources)
        energy = _cost_grad(terms, final, 1 << width, layout.register, softnesses[step], dual)
        if energy <= lowest:
            lowest = energy
            _copy_angles(angles, memory[2])
        free = state if len(angles) % 2 else spare
        gradient = backward(final, dual, free, other, cos, sin, layout.is_rz, layout.targets)
        _update(angles, gradient, memory, rates[step], done + step, is_adam)
    return lowest


def _numpy_prepare(angles: Array, cos: Array, sin: Array, initial: Array, state: Array) -> None:
    cos[:, : angles.shape[1]], sin[:, : angles.shape[1]], state[:] = np.cos(angles / 2), np.sin(angles / 2), initial


@leaf(_numpy_prepare)
def _prepare(angles: Array, cos: Array, sin: Array, initial: Array, state: Array) -> None:
    for row in range(angles.shape[0]):
        for qubit in range(angles.shape[1]):
            cos[row, qubit], sin[row, qubit] = np.cos(angles[row, qubit] / 2), np.sin(angles[row, qubit] / 2)
    for index in range(len(state)):
        state[index] = initial[index]


@leaf(lambda angles, kept: np.copyto(kept, angles))
def _copy_angles(angles: Array, kept: Array) -> None:
    for row in range(angles.shape[0]):
        for qubit in range(angles.shape[1]):
            kept[row, qubit] = angles[row, qubit]


def energy_of(terms: IsingTerms, spins: Array) -> float:
    return float(terms.fields @ spins + terms.weights @ (spins[terms.firsts] * spins[terms.seconds]))


def _numpy_cost_grad(terms: IsingTerms, state: Array, part: int, register: int, softness: float, dual: Array) -> float:
    count = len(terms.fields)
    amplitudes = state.reshape(-1, part)[:, : 2 * register].reshape(-1, 2, register)[:, :, :count]
    zeros, ones = (amplitudes**2).sum(axis=0)
    inverse = 1 / np.maximum(zeros + ones + softness, NO_WEIGHT)
    spins = (ones - zeros) * inverse
    force = terms.fields + np.bincount(terms.firsts, terms.weights * spins[terms.seconds], count)
    force = 2 * inverse * (force + np.bincount(terms.seconds, terms.weights * spins[terms.firsts], count))
    dual[:] = 0
    parts = dual.reshape(-1, part)
    parts[:, :count] = -force * (1 + spins) * amplitudes[:, 0]
    parts[:, register : register + count] = force * (1 - spins) * amplitudes[:, 1]
    return energy_of(terms, np.where(ones > zeros, 1.0, -1.0))


@leaf(_numpy_cost_grad)
def _cost_grad(terms: IsingTerms, state: Array, part: int, register: int, softness: float, dual: Array) -> float:
    """Put the cost's gradient with respect to the state in `dual`, and return the energy of the decoded bits."""
    count, energy = len(terms.fields), 0.0
    inverses, spins, signs, forces = np.empty(count), np.empty(count), np.empty(count), terms.fields.copy()
    for variable in range(count):
        zero, one = 0.0, 0.0
        for start in range(0, len(state), part):
            zero += state[start + variable] ** 2
            one += state[start + register + variable] ** 2
        inverses[variable] = 1 / max(zero + one + softness, NO_WEIGHT)
        spins[variable], signs[variable] = (one - zero) * inverses[variable], 1.0 if one > zero else -1.0
        energy += terms.fields[variable] * signs[variable]
    for term in range(len(terms.weights)):
        first, second, weight = terms.firsts[term], terms.seconds[term], terms.weights[term]
        forces[first] += weight * spins[second]
        forces[second] += weight * spins[first]
        energy += weight * signs[first] * signs[second]
    for index in range(len(dual)):
        dual[index] = 0
    for start in range(0, len(state), part):
        for variable in range(count):
            force, low = 2 * forces[variable] * inverses[variable], start + variable
            dual[low] = -force * (1 + spins[variable]) * state[low]
            dual[low + register] = force * (1 - spins[variable]) * state[low + register]
    return energy


def _numpy_update(angles: Array, gradient: Array, memory: Array, rate: float, step: int, is_adam: bool) -> None:
    slopes = gradient[:, : angles.shape[1]]
    angles -= rate * (adam_step(slopes, memory, step) if is_adam else slopes)


@leaf(_numpy_update)
def _update(angles: Array, gradient: Array, memory: Array, rate: float, step: int, is_adam: bool) -> None:
    first, second = 1 / (1 - DECAYS[0] ** (step + 1.0)), 1 / (1 - DECAYS[1] ** (step + 1.0))
    for row in range(angles.shape[0]):
        for qubit in range(angles.shape[1]):
            slope = gradient[row, qubit]
            if is_adam:
                memory[0, row, qubit] += (1 - DECAYS[0]) * (slope - memory[0, row, qubit])
                memory[1, row, qubit] += (1 - DECAYS[1]) * (slope * slope - memory[1, row, qubit])
                slope = first * memory[0, row, qubit] / (np.sqrt(second * memory[1, row, qubit]) + ADAM_FLOOR)
            angles[row, qubit] -= rate * slope
