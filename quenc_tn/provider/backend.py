"""`MPSBackend`."""

import collections
import time
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

from qiskit import QuantumCircuit
from qiskit import circuit as instructions
from qiskit.circuit import library
from qiskit.providers import BackendV2, JobStatus, JobV1, Options
from qiskit.result import Result
from qiskit.transpiler import Target

from quenc_tn import __version__
from quenc_tn.circuits.lowering import lower
from quenc_tn.circuits.program import Measure, Program
from quenc_tn.circuits.sizes import check_width
from quenc_tn.engines.contracting import SHOT_SECONDS
from quenc_tn.engines.settings import Settings, make_settings
from quenc_tn.errors import InputError
from quenc_tn.provider.sets import shot_metadata
from quenc_tn.simulation.shots import Sampling
from quenc_tn.support import limits
from quenc_tn.support.checks import generator, one_of, shot_count
from quenc_tn.support.memory import require_memory

_ENGINE_OPTIONS = {
    "max_bond": None,
    "cutoff": None,
    "max_memory": None,
    "float_precision": "double",
    "boundary_bond": None,
}
_SAMPLING_OPTIONS = {"method": "auto", "max_seconds": SHOT_SECONDS, "executor": None}
_AER_NAMES = {
    "matrix_product_state_max_bond_dimension": "max_bond",
    "matrix_product_state_truncation_threshold": "cutoff",
    "max_memory_mb": "max_memory",
    "precision": "float_precision",
}
_ANY_WIDTH = {
    "unitary": library.UnitaryGate,
    "mcx": library.MCXGate,
    "mcphase": library.MCPhaseGate,
    "if_else": instructions.IfElseOp,
    "switch_case": instructions.SwitchCaseOp,
    "for_loop": instructions.ForLoopOp,
    "while_loop": instructions.WhileLoopOp,
    "break_loop": instructions.BreakLoopOp,
    "continue_loop": instructions.ContinueLoopOp,
    "box": instructions.BoxOp,
}


class MPSBackend(BackendV2):
    """A noiseless backend with all qubits connected. Circuits need no transpiling.

    Its options, given here or to `run`, are `shots`, `seed_simulator`, `memory` (keep each shot's outcome), and
    `max_bond`, `cutoff`, `max_memory`, `float_precision`, `method`, `boundary_bond`, `max_seconds` and `executor` as in
    `quenc_tn.run`.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(name="quenc_tn_mps", description="Matrix product states", backend_version=__version__)
        self.set_options(**options)
        self._target = Target(num_qubits=limits.QUBITS)
        for gate in library.get_standard_gate_name_mapping().values():
            self._target.add_instruction(gate)
        for name, kind in _ANY_WIDTH.items():
            self._target.add_instruction(kind, name=name)

    @property
    def target(self) -> Any:
        return self._target

    @property
    def max_circuits(self) -> None:
        return None

    @classmethod
    def _default_options(cls) -> Any:
        return Options(shots=1024, seed_simulator=None, memory=False, **_ENGINE_OPTIONS, **_SAMPLING_OPTIONS)

    def set_options(self, **options: Any) -> None:
        self._checked(options)
        super().set_options(**options)

    def run(self, run_input: Any, parameter_binds: Any = None, **options: Any) -> Any:
        """Run one circuit or a list. `parameter_binds` has, for each, a mapping from parameters to lists of values."""
        chosen, settings = self._checked(options)
        circuits = list(run_input) if isinstance(run_input, list | tuple) else [run_input]
        binds = [{}] * len(circuits) if parameter_binds is None else parameter_binds
        if len(binds) != len(circuits) or not all(isinstance(bind, Mapping) for bind in binds):
            raise InputError(f"parameter_binds must be a list of {len(circuits)} mappings, one for each circuit")
        rng, began = generator(chosen["seed_simulator"]), time.perf_counter()
        experiments = [
            _experiment(circuit, program, settings, chosen, rng)
            for circuit, bind in zip(circuits, binds, strict=True)
            for program in _programs(circuit, bind)
        ]
        job_id = str(uuid.uuid4())
        about = {"backend_name": self.name, "backend_version": __version__, "job_id": job_id, "success": True}
        result = Result.from_dict({**about, "results": experiments, "time_taken": time.perf_counter() - began})
        return _FinishedJob(self, job_id, result)

    def _checked(self, options: dict[str, Any]) -> tuple[dict[str, Any], Settings]:
        for name in options:
            if name in _AER_NAMES:
                raise InputError(f"{name} is Aer's option; here it is {_AER_NAMES[name]}")
            one_of(name, "option", list(self.options))
        chosen = {**self.options, **options}
        shot_count(chosen["shots"])
        settings = make_settings(**{name: chosen[name] for name in _ENGINE_OPTIONS})
        _sampling(chosen).check(settings)
        return chosen, settings


class _FinishedJob(JobV1):
    def __init__(self, backend: MPSBackend, job_id: str, result: Any) -> None:
        super().__init__(backend, job_id)
        self._result = result

    def submit(self) -> None:
        raise InputError("the job has run already")

    def result(self, timeout: float | None = None) -> Any:
        return self._result

    def status(self) -> Any:
        return JobStatus.DONE


def _sampling(chosen: dict[str, Any]) -> Sampling:
    return Sampling(**{name: chosen[name] for name in _SAMPLING_OPTIONS})


def _programs(circuit: QuantumCircuit, bind: Mapping[Any, Any]) -> Iterator[Program]:
    check_width(circuit)
    lengths = {len(values) if hasattr(values, "__len__") else None for values in bind.values()}
    if len(lengths) > 1 or None in lengths:
        raise InputError("parameter_binds must give every parameter a list, all of one length")
    template = lower(circuit)
    for index in range(lengths.pop() or 0 if lengths else 1):
        yield template.bind({parameter: values[index] for parameter, values in bind.items()})


def _experiment(
    circuit: QuantumCircuit, program: Program, settings: Settings, chosen: dict[str, Any], rng: Any
) -> dict[str, Any]:
    needed = chosen["shots"] * (100 + program.num_clbits // 2)
    require_memory(needed, settings.budget, f"{chosen['shots']:,} shots", "take fewer, or use MPSSampler")
    shots = _sampling(chosen).draw(program, settings, chosen["shots"], rng)
    data: dict[str, Any] = {}
    if any(isinstance(step, Measure) for step in program.steps):
        outcomes = [hex(int.from_bytes(row.tobytes())) for row in shots.values]
        data = {"counts": dict(collections.Counter(outcomes)), **({"memory": outcomes} if chosen["memory"] else {})}
    header = {
        "name": circuit.name,
        "n_qubits": circuit.num_qubits,
        "memory_slots": circuit.num_clbits,
        "metadata": circuit.metadata,
    }
    if sum(register.size for register in circuit.cregs) == circuit.num_clbits:
        header["creg_sizes"] = [[register.name, register.size] for register in circuit.cregs]
    return {
        "shots": chosen["shots"],
        "success": True,
        "data": data,
        "header": header,
        "metadata": shot_metadata([shots]),
    }
