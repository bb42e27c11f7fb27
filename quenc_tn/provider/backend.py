"""`MPSBackend`: the simulator as a Qiskit backend that can replace Aer's."""

import collections
import dataclasses
import datetime
import secrets
import sys
import time
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, JobStatus, JobV1, Options
from qiskit.result import Result

from quenc_tn import __version__
from quenc_tn.circuits.lowering import lower, with_a_qubit
from quenc_tn.circuits.noise_models import DeviceNoise, ModelNoise, NoiseSource, as_noise
from quenc_tn.circuits.program import Measure, Program, ReadoutError, Save
from quenc_tn.errors import InputError
from quenc_tn.provider.options import DEFAULTS, RunOptions, choices, updated
from quenc_tn.provider.parameter_sets import shot_metadata
from quenc_tn.provider.save_instructions import Recorder, add_save_methods
from quenc_tn.provider.targets import configuration_of, simulator_target
from quenc_tn.simulation.long_runs import announced_if_long
from quenc_tn.support.checks import generator, whole_number
from quenc_tn.support.memory import require_memory
from quenc_tn.support.threads import thread_limit

add_save_methods()


class MPSBackend(BackendV2):
    """A Qiskit backend that simulates with tensor networks, and can replace Aer's `AerSimulator`.

    All its qubits are connected, and without noise a circuit needs no transpiling.

    Args:
        **options: the defaults for `run`. They are `shots` (1024), `seed_simulator`, and `memory` (keep each
            shot's outcome); and `max_bond`, `cutoff`, `max_memory`, `float_precision`, `method`, `boundary_bond`,
            `max_seconds`, `executor` and `noise`, as in `quenc_tn.run`. The options of Aer's MPS method, such as
            `noise_model`, are accepted under Aer's names.

    Raises:
        InputError: an option is unknown, invalid or unsupported, or conflicts with another.
        BudgetError: `shots` is past the limit.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.x(0), circuit.cx(0, 1)
        >>> circuit.measure_all()
        >>> qt.MPSBackend().run(circuit, shots=100).result().get_counts()
        {'011': 100}
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(name="quenc_tn_mps", description="Matrix product states", backend_version=__version__)
        self._device_target, self._target = None, None
        self.set_options(**options)

    @classmethod
    def from_backend(cls, backend: Any, **options: Any) -> "MPSBackend":
        """Make a simulator with a device's gates, coupling map and noise.

        Args:
            backend: a Qiskit backend. Its noise is modelled as in Aer's `NoiseModel.from_backend`.
            **options: as for the constructor.

        Returns:
            An `MPSBackend` with the device's target. Transpile circuits for it before you run them.

        Raises:
            InputError: `backend` is not a Qiskit backend, or an option is invalid.
        """
        if not hasattr(backend, "target"):
            raise InputError(f"from_backend needs a Qiskit backend, not {type(backend).__name__}")
        simulator = cls(**updated({"noise_model": as_noise(backend)}, options))
        simulator.name, simulator._device_target = f"quenc_tn_mps_from({backend.name})", backend.target
        return simulator

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Register as a virtual subclass of `AerSimulator`, since Runtime's local mode runs Aer for any other backend.

        Aer may be imported at any time, and `isinstance` reads this attribute just before it decides.
        """
        simulator = getattr(sys.modules.get("qiskit_aer"), "AerSimulator", None)
        if simulator is not None:
            simulator.register(MPSBackend)
        return type(self)

    @property
    def target(self) -> Any:
        """The Qiskit `Target` that tells the transpiler which gates and qubits are available."""
        if self._target is None:
            self._target = self._device_target or _target_for(choices(self.options))
        return self._target

    @property
    def max_circuits(self) -> None:
        """None, since a job may have any number of circuits."""
        return None

    def configuration(self) -> Any:
        """Describe the backend as Aer's `configuration()` does.

        Returns:
            An object with `to_dict()`, and with `backend_name`, `n_qubits`, `basis_gates`, `coupling_map`, `max_shots`
            and `simulator` among its attributes.
        """
        return configuration_of(self)

    @classmethod
    def _default_options(cls) -> Any:
        return Options(**DEFAULTS)

    def set_options(self, **options: Any) -> None:
        """Change the default options of later runs.

        Args:
            **options: as for the constructor.

        Raises:
            InputError: an option is unknown, invalid or unsupported, or conflicts with another.
            BudgetError: `shots` is past the limit.
        """
        super().set_options(**self._with(options)[0])
        self._target = None

    def set_option(self, key: str, value: Any) -> None:
        """Change one default option, with the same checks as `set_options`.

        Args:
            key: the option's name.
            value: its new value.
        """
        self.set_options(**{key: value})

    def clear_options(self) -> None:
        """Reset every option to its default. That also removes any noise."""
        self.set_options(**DEFAULTS)

    def set_max_qubits(self, max_qubits: int) -> None:
        """Change the option `n_qubits`, if it is set. Otherwise the target has no limit that needs raising.

        Args:
            max_qubits: the new number of qubits.

        Raises:
            InputError: `max_qubits` is not a positive whole number.
        """
        whole_number(max_qubits, "max_qubits")
        if self.options.n_qubits is not None:
            self.set_options(n_qubits=max_qubits)

    def run(self, run_input: Any, parameter_binds: Any = None, **options: Any) -> Any:
        """Simulate circuits, and return once they have finished.

        Args:
            run_input: a `QuantumCircuit`, or a list of them.
            parameter_binds: a list with one mapping for each circuit, from its parameters to lists of values. The
                circuit runs once for each position in those lists.
            **options: as for the constructor, for this run only.

        Returns:
            A finished job. Its `result()` is a Qiskit `Result` with the counts and any saved values. Each
            experiment's metadata has the `method` that ran and the truncation error.

        Raises:
            InputError: a circuit, an option or `parameter_binds` is invalid or unsupported.
            BudgetError: the run would exceed the memory budget, `max_seconds` or a size limit.
        """
        if options.get("seed_simulator", self.options.seed_simulator) is None:
            options["seed_simulator"] = secrets.randbits(63)  # the result reports it, so that the run can be repeated
        chosen = self._with(options)[1]
        circuits = list(run_input) if isinstance(run_input, list | tuple) else [run_input]
        binds = [{}] * len(circuits) if parameter_binds is None else parameter_binds
        if _length(binds) != len(circuits) or not all(isinstance(bind, Mapping) for bind in binds):
            raise InputError(f"parameter_binds must be a list of {len(circuits)} mappings, one for each circuit")
        rng, began = generator(chosen.given["seed_simulator"]), time.perf_counter()
        with thread_limit(chosen.threads):
            experiments = [
                _experiment(circuit, program, chosen, rng)
                for circuit, bind in zip(circuits, binds, strict=True)
                for program in _programs(circuit, bind, chosen.noise)
            ]
        job_id, seconds = str(uuid.uuid4()), time.perf_counter() - began
        result = {
            "backend_name": self.name,
            "backend_version": __version__,
            "job_id": job_id,
            "success": True,
            "status": "COMPLETED",
            "date": datetime.datetime.now().isoformat(),
            "results": experiments,
            "time_taken": seconds,
            "metadata": {"time_taken_execute": seconds, **_job_metadata(chosen)},
        }
        return _FinishedJob(self, job_id, Result.from_dict(result))

    def _with(self, changes: Mapping[str, Any]) -> tuple[dict[str, Any], RunOptions]:
        options = updated(self.options, changes)
        chosen = choices(options)
        chosen.sampling.check(chosen.settings)
        return options, chosen


def _target_for(chosen: RunOptions) -> Any:
    """Build the target. As in Aer, a noise model's gates are the basis, so that transpiled gates get their errors."""
    basis, edges = chosen.given["basis_gates"], chosen.given["coupling_map"]
    if basis is None and isinstance(chosen.noise, ModelNoise):
        basis = chosen.noise.model.basis_gates
    elif basis is None and edges is None and isinstance(chosen.noise, DeviceNoise):
        return chosen.noise.target
    return simulator_target(basis, edges, chosen.given["n_qubits"])


def _job_metadata(chosen: RunOptions) -> dict[str, Any]:
    memory = chosen.settings.budget // 2**20
    return {"max_memory_mb": memory, "max_gpu_memory_mb": 0, "omp_enabled": False, "parallel_experiments": 1}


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


def _length(values: Any) -> int | None:
    """The length of a list, a tuple or an array. Anything else has None."""
    is_indexed = hasattr(values, "__getitem__") and hasattr(values, "__len__") and not isinstance(values, str | Mapping)
    return len(values) if is_indexed and getattr(values, "ndim", None) != 0 else None


def _programs(circuit: QuantumCircuit, bind: Mapping[Any, Any], noise: NoiseSource | None) -> Iterator[Program]:
    lengths = set(map(_length, bind.values()))
    if len(lengths) > 1 or None in lengths:
        raise InputError("parameter_binds must give every parameter a list, all of one length")
    template = lower(with_a_qubit(circuit), noise=noise)
    for index in range(lengths.pop() or 0 if lengths else 1):
        yield template.bind({parameter: values[index] for parameter, values in bind.items()})


def _experiment(
    circuit: QuantumCircuit, program: Program, chosen: RunOptions, rng: np.random.Generator
) -> dict[str, Any]:
    shots, settings, began = chosen.given["shots"], chosen.settings, time.perf_counter()
    needed = shots * (100 + program.num_clbits // 2)
    require_memory(needed, settings.budget, f"{shots:,} shots", "take fewer, or use MPSSampler")
    if any(isinstance(step, Save) for step in program.steps):
        recorder = Recorder(program, settings.budget, chosen.given["chop_threshold"])
        drawn = chosen.sampling.draw_saving(program, settings, shots, rng, recorder)
        order = rng.permutation(shots)
        drawn, data = dataclasses.replace(drawn, values=drawn.values[order]), recorder.data(np.argsort(order))
    else:
        with announced_if_long(None, chosen.sampling.advice(settings)) as progress:
            drawn, data = chosen.sampling.draw(program, settings, shots, rng, progress), {}
        chosen.sampling.warn_if_missed(drawn.distance)
    if any(isinstance(step, Measure) for step in program.steps):
        outcomes = [hex(int.from_bytes(row.tobytes())) for row in drawn.values]
        data["counts"] = dict(collections.Counter(outcomes))
        data |= {"memory": outcomes} if chosen.given["memory"] else {}
    seconds = time.perf_counter() - began
    metadata = shot_metadata([drawn]) | {
        "method": chosen.method_name(drawn.method),
        "device": "CPU",
        "num_qubits": circuit.num_qubits,
        "num_clbits": circuit.num_clbits,
        "noise": _noise_name(program),
        "matrix_product_state_max_bond_dimension": settings.max_bond,
        "matrix_product_state_truncation_threshold": chosen.given["matrix_product_state_truncation_threshold"],
        "time_taken": seconds,
    }
    outline = {"shots": shots, "success": True, "status": "DONE", "seed_simulator": chosen.given["seed_simulator"]}
    return outline | {"data": data, "header": _header(circuit), "metadata": metadata, "time_taken": seconds}


def _noise_name(program: Program) -> str:
    if program.is_noisy:
        return "kraus"
    return "readout" if any(isinstance(step, ReadoutError) for step in program.steps) else "ideal"


def _header(circuit: QuantumCircuit) -> dict[str, Any]:
    header = {
        "name": circuit.name,
        "n_qubits": circuit.num_qubits,
        "memory_slots": circuit.num_clbits,
        "metadata": circuit.metadata,
    }
    if sum(register.size for register in circuit.cregs) == circuit.num_clbits:
        header["creg_sizes"] = [[register.name, register.size] for register in circuit.cregs]
    return header
