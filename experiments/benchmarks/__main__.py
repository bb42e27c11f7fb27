import argparse
import importlib

from quenc_tn.compiling import build_all

SUITES = {
    "ladder": "shallow",
    "other_shallow": "shallow",
    "scaling": "shallow",
    "cold_start": "shallow",
    "first_use": "first_use",
    "qasm_reading": "reading",
    "utility_files": "utility",
    "largest_sizes": "utility",
    "repetition_code": "general",
    "reordering": "general",
    "wide_files": "general",
    "brickwork": "general",
    "capped_chains": "capped",
    "capped_fidelity": "capped",
    "transpiled": "transpiled",
    "profile": "general",
    "pair_matrices": "entanglement",
    "pair_scaling": "entanglement",
    "central_charge": "entanglement",
    "trajectory_profiles": "entanglement",
    "kicked_ising": "contracting",
    "sycamore": "contracting",
    "ladder_contraction": "contracting",
    "auto": "contracting",
    "lattice_shots": "devices",
    "approximate_shots": "devices",
    "lattice_evolution": "devices",
    "lattice_scaling": "devices",
    "lattice_losses": "devices",
    "deep_ising": "estimating",
    "error_bars": "estimating",
    "structured_error_bars": "estimating",
    "noisy_ising": "operators",
    "pauli_propagation": "operators",
    "echo": "operators",
    "noisy_shots": "noise",
    "noisy_lattice": "noise",
    "noisy_finetune": "noise",
    "noisy_depth": "noise",
    "quenc_gradient": "solving",
    "quenc_quality": "solving",
    "quenc_scale": "solving",
    "quenc_models": "solving",
    "pretrain_gradient": "pretraining",
    "ground_state": "pretraining",
    "compression": "pretraining",
    "aqc_tensor": "compressing",
    "pretrain_depth": "preparing",
    "prepared_chains": "preparing",
    "prepared_energies": "preparing",
    "prepared_data": "preparing",
    "lattice_gradient": "device_training",
    "lattice_ground_state": "device_training",
    "qaoa": "device_training",
    "qaoa_on_the_peps": "device_training",
    "routing": "device_training",
    "warm_start": "warm_start",
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Time quenc-tn beside its peers, and check that they agree.")
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}; all by default")
    chosen = parser.parse_args().suites or list(SUITES)
    if unknown := set(chosen) - set(SUITES):
        parser.error(f"unknown suite {min(unknown)}")
    build_all()
    for suite in chosen:
        print(f"\n== {suite}", flush=True)
        getattr(importlib.import_module(f"experiments.benchmarks.{SUITES[suite]}"), suite)()


if __name__ == "__main__":
    main()
