"""Observables evolved backwards, as real networks in the Pauli basis."""
