"""Keeps a circuit's parameters in the order in which its file declared them."""

from collections.abc import Mapping, Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit.parametertable import ParameterView

from quenc_tn.circuits.parameter_binding import warn_of_declared_order


class DeclaredCircuit(QuantumCircuit):
    """A circuit with its parameters in declared order.

    Qiskit sorts them by name, which puts `a_10` before `a_2`. Renaming them instead would break binding by name.
    """

    declared: tuple[str, ...] = ()

    @property
    def parameters(self) -> Any:
        place = {name: number for number, name in enumerate(self.declared)}
        return ParameterView(sorted(super().parameters, key=lambda each: place.get(each.name, len(place))))

    def assign_parameters(self, parameters: Any, inplace: bool = False, **options: Any) -> Any:
        if not isinstance(parameters, Mapping) and len(parameters := list(parameters)) == self.num_parameters:
            warn_of_declared_order(self.parameters, parameters)
            parameters = dict(zip(self.parameters, parameters, strict=True))
        return super().assign_parameters(parameters, inplace, **options)


def sorted_parameters(circuit: QuantumCircuit) -> list[Any]:
    """The parameters in Qiskit's sorted order, which is the one that QPY keeps."""
    return list(QuantumCircuit.parameters.fget(circuit))


def in_declared_order(circuit: QuantumCircuit, names: Sequence[str]) -> QuantumCircuit:
    """Make the circuit a `DeclaredCircuit` in place, if Qiskit's order differs from `names`."""
    if [parameter.name for parameter in circuit.parameters] != list(names):
        circuit.__class__ = DeclaredCircuit
        circuit.declared = tuple(names)
    return circuit
