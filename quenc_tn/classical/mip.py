"""Solves a QUBO with CPLEX or SCIP, from a MIP start."""

import numpy as np
from scipy import sparse

from quenc_tn.errors import InputError
from quenc_tn.problems.quadratic import Ising, Qubo
from quenc_tn.support.extras import import_extra
from quenc_tn.support.types import Array


class SolverError(InputError):
    """The solver refused the problem."""


def _terms(qubo: Qubo) -> list[tuple[int, int, float]]:
    upper = sparse.coo_array(sparse.triu(qubo.matrix + qubo.matrix.T, 1))
    return list(zip(upper.row.tolist(), upper.col.tolist(), upper.data.tolist(), strict=True))


def by_cplex(qubo: Qubo, start: Array, seconds: float) -> Array:
    """Solve with CPLEX, whose community edition takes at most 1,000 variables."""
    cplex = import_extra("cplex", "cplex")
    try:
        with cplex.Cplex() as model:
            for stream in ("log", "results", "warning", "error"):
                getattr(model, f"set_{stream}_stream")(None)
            model.variables.add(obj=qubo.matrix.diagonal().tolist(), types="B" * qubo.num_variables)
            if terms := _terms(qubo):
                model.objective.set_quadratic_coefficients(terms)
            model.MIP_starts.add([list(range(len(start))), start.tolist()], model.MIP_starts.effort_level.auto)
            model.parameters.timelimit.set(seconds)
            model.solve()
            return np.round(model.solution.get_values()).astype(np.int8)
    except cplex.exceptions.CplexError as error:
        raise SolverError(str(error)) from error


def by_scip(qubo: Qubo, start: Array, seconds: float) -> Array:
    """Solve with SCIP. It needs a quadratic objective as a bound on an extra variable, which the start must set too."""
    scip = import_extra("pyscipopt", "scip")
    model = scip.Model()
    model.hideOutput()
    bits, energy = [model.addVar(vtype="B") for _ in start], model.addVar(lb=None)
    linear = scip.quicksum(weight * bit for weight, bit in zip(qubo.matrix.diagonal().tolist(), bits, strict=True))
    model.addCons(linear + scip.quicksum(weight * bits[i] * bits[j] for i, j, weight in _terms(qubo)) <= energy)
    model.setObjective(energy)
    known = model.createSol()
    for variable, value in zip([*bits, energy], [*start.tolist(), qubo.value(start) - qubo.offset], strict=True):
        model.setSolVal(known, variable, value)
    model.addSol(known)
    model.setParam("limits/time", min(seconds, 1e20))
    model.optimize()
    if not model.getNSols():
        raise SolverError(f"SCIP ended with the status {model.getStatus()}")
    return np.round([model.getVal(bit) for bit in bits]).astype(np.int8)


SOLVERS = {"cplex": by_cplex, "scip": by_scip}


def solve(solver: str, ising: Ising, start: Array, seconds: float) -> Array:
    """Solve at a normalised scale, since the solvers' tolerances are absolute."""
    return SOLVERS[solver](ising._normalised().to_qubo(), start, seconds)
