"""`Objective`: an energy or a fidelity, and its gradient, as a function of a circuit's parameters."""

import copy
import dataclasses
import math
import warnings
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.circuits.ansatz.recognition import family_of
from quenc_tn.circuits.lowering import lower_now, unmeasured_ansatz
from quenc_tn.circuits.parameter_binding import parameter_values
from quenc_tn.circuits.pauli_rotations import as_rotations
from quenc_tn.circuits.paulis import Observable
from quenc_tn.errors import BudgetError, InputError
from quenc_tn.formats.observables import as_observable, pauli_count, pauli_sum
from quenc_tn.pretraining.loss_choice import METHODS, choose, named_loss
from quenc_tn.pretraining.loss_interface import Loss, Task
from quenc_tn.pretraining.peps_loss import PepsLoss
from quenc_tn.pretraining.problem_hamiltonians import energy_operator, problem_of
from quenc_tn.simulation.states import as_state, simulate
from quenc_tn.support.checks import one_of, whole_number
from quenc_tn.support.executors import check_executor
from quenc_tn.support.memory import memory_budget
from quenc_tn.support.types import Array, Memory

_MOST_EXPANDED = 2**12
"""Up to this many Paulis, projectors are expanded, so that the result holds a `SparsePauliOp` for a device."""


class Objective:
    """An energy or a fidelity as a function of a circuit's parameters, for use with your own optimiser.

    Call it with parameter values to get the value and its gradient. The engine is chosen and planned once, when the
    objective is constructed.

    Args:
        ansatz: a circuit with free parameters.
        objective: for an energy, a `SparsePauliOp`, a `SparseObservable`, text such as "Z0 Z1 - 0.5 X0", or a problem
            with one qubit for each variable. For a fidelity, the target as a circuit, a `State` or a quimb MPS.
        max_bond: for a target circuit, the bond dimension to truncate it to. For an energy, it selects the PEPS at
            this bond dimension.
        max_memory: the memory budget, as in `simulate`.
        method: "mps", "contract" or "statevector", which are exact; "peps", which is approximate; or "auto" for the
            fastest exact one. If none is in reach, "auto" warns and uses the PEPS for an energy of up to 64
            parameters. "mps" uses the state vector for a narrow circuit whose bond would be far past 2^(n/2).
        executor: a `concurrent.futures.Executor`, a Dask client or a scheduler's address, for large light cones.

    Attributes:
        method: the engine in use, which is "mps", "contract", "statevector" or "peps".

    Raises:
        InputError: the ansatz or the objective is invalid, their widths differ, or `max_bond` or `method` does not
            apply to this objective.
        BudgetError: the circuit is too costly for every engine, or for the one that was named.

    Example:
        >>> from qiskit.circuit import Parameter, QuantumCircuit
        >>> ansatz = QuantumCircuit(1)
        >>> _ = ansatz.ry(Parameter("theta"), 0)
        >>> value, gradient = qt.Objective(ansatz, "Z0")([1.0])  # cos(theta) and -sin(theta)
        >>> round(value, 4), gradient.round(4).tolist()
        (0.5403, [-0.8415])
    """

    method: str

    def __init__(
        self,
        ansatz: QuantumCircuit,
        objective: Any,
        *,
        max_bond: int | None = None,
        max_memory: Memory = None,
        method: str = "auto",
        executor: Any = None,
    ) -> None:
        one_of(method, "method", METHODS)
        check_executor(executor)
        task = _ansatz_task(ansatz, memory_budget(max_memory), executor)
        self._target_fidelity, self._inverse_target = 1.0, None
        if isinstance(objective, QuantumCircuit):
            task, max_bond = self._with_target_circuit(task, ansatz, objective, max_bond), None
        elif hasattr(objective, "to_quimb") or hasattr(objective, "tensors"):
            task = self._with_target(task, objective)
        else:
            task = dataclasses.replace(task, observable=_observable(objective, task.num_qubits))
        if max_bond is not None:
            if task.observable is None or method not in ("auto", "peps"):
                raise InputError("max_bond applies only to a target circuit, or to an energy on the PEPS")
            method, max_bond = "peps", whole_number(max_bond, "max_bond")
        self._asked_method, self._max_bond = method, max_bond
        self._plan(task, ansatz)

    def _plan(self, task: Task, ansatz: QuantumCircuit) -> None:
        self._task, self._parameters = task, tuple(ansatz.parameters)
        if self._asked_method == "auto":
            self._loss = _chosen_loss(task, ansatz)
        else:
            self._loss = named_loss(task, self._asked_method, len(self._parameters), self._max_bond)
        self.method = self._loss.method

    def _for_ansatz(self, ansatz: QuantumCircuit) -> "Objective":
        """The same objective on a shallower circuit, with no warning repeated and no target simulated again."""
        other, old = copy.copy(self), self._task
        whole = ansatz if self._inverse_target is None else ansatz.compose(self._inverse_target)
        task = _ansatz_task(whole, old.budget, old.executor)
        with warnings.catch_warnings(action="ignore"):
            other._plan(dataclasses.replace(task, observable=old.observable, target=old.target), ansatz)
        return other

    def __call__(self, parameters: Any) -> tuple[float, Array]:
        """Compute the energy or the fidelity, and its gradient.

        Args:
            parameters: values in the order of `ansatz.parameters`, or a mapping from parameters to values.

        Returns:
            The value, and its gradient as an array in the order of `ansatz.parameters`.

        Raises:
            InputError: there is not exactly one finite, real value for each parameter.
        """
        loss, gradient = self._loss.value_and_gradient(parameter_values(self._parameters, parameters))
        value = self._reported(loss)
        return value, -value * gradient if self._task.observable is None else gradient

    def value(self, parameters: Any) -> float:
        """Compute the energy or the fidelity, without its gradient.

        Args:
            parameters: values in the order of `ansatz.parameters`, or a mapping from parameters to values.

        Returns:
            The value, as a float.

        Raises:
            InputError: there is not exactly one finite, real value for each parameter.
        """
        return self._reported(self._loss.value(parameter_values(self._parameters, parameters)))

    def _reported(self, loss: float) -> float:
        if isinstance(self._loss, PepsLoss):
            self._loss.warn_of_errors(stacklevel=3)
        return self._value_of(loss)

    def _value_of(self, loss: float) -> float:
        return math.exp(-loss) if self._task.observable is None else float(loss)

    def _with_target(self, task: Task, target: Any) -> Task:
        state = as_state(target, task.num_qubits, task.budget)
        self._target_fidelity = state.fidelity_estimate
        return dataclasses.replace(task, target=state._sites_in(np.arange(task.num_qubits)))

    def _with_target_circuit(self, task: Task, ansatz: QuantumCircuit, target: QuantumCircuit, max_bond: Any) -> Task:
        """Simulate the target. If no MPS holds it, append its inverse to the ansatz and aim for all zeros."""
        try:
            return self._with_target(task, simulate(target, max_bond=max_bond, max_memory=task.budget))
        except BudgetError:
            if max_bond is not None or target.num_qubits != task.num_qubits:
                raise
        self._inverse_target = unmeasured_ansatz(target).inverse()
        undone = unmeasured_ansatz(ansatz).compose(self._inverse_target)
        zeros = [np.array([1.0, 0]).reshape(1, 2, 1)] * task.num_qubits
        return dataclasses.replace(_ansatz_task(undone, task.budget, task.executor), target=zeros)


def _ansatz_task(ansatz: QuantumCircuit, budget: int, executor: Any) -> Task:
    rotations = as_rotations(ansatz)
    return Task(lower_now(rotations.circuit), rotations.angles, None, [], budget, executor)


def _observable(objective: Any, num_qubits: int) -> Any:
    if problem := problem_of(objective):
        objective = energy_operator(problem, num_qubits)
    return device_observable(as_observable(objective, num_qubits))


def device_observable(observable: Observable) -> Observable:
    return pauli_sum(observable) if pauli_count(observable) <= _MOST_EXPANDED else observable


def _chosen_loss(task: Task, ansatz: QuantumCircuit) -> Loss:
    try:
        loss = choose(task, ansatz.num_parameters)()
    except BudgetError as error:
        raise BudgetError(f"no engine can train this circuit: {error}; {_advice(task, ansatz)}") from None
    if isinstance(loss, PepsLoss):
        warnings.warn(
            f"no exact engine reaches this circuit, so its energy and gradient come from a PEPS of bond {loss.bond}",
            stacklevel=4,
        )
    return loss


def _advice(task: Task, ansatz: QuantumCircuit) -> str:
    family = family_of(ansatz)
    if family is None or task.observable is None:
        return "use fewer layers" + ", or truncate a target circuit with max_bond" * (task.observable is None)
    deepest = 0
    for layers in range(1, family.layers):
        shallower = family.with_layers(layers)
        try:
            own = dataclasses.replace(_ansatz_task(shallower, task.budget, None), observable=task.observable)
            choose(own, shallower.num_parameters)
        except BudgetError:
            break
        deepest = layers
    if not deepest:
        return "not even one layer fits"
    return f"the deepest ansatz that fits has {deepest} layer{'s' * (deepest > 1)}"
