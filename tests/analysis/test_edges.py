import io
import json

import numpy as np
import pytest
from qiskit.quantum_info import Statevector, entropy, partial_trace

import quenc_tn as qt
from quenc_tn.cli.inputs import circuit_and_angles
from quenc_tn.cli.main import main
from tests.lattices import GRAPHS, TREE, grid, heavy_hex, kicked, layered, ry_cz
from tests.oracles import assert_close


def test_on_a_tree_each_layer_has_the_entropy_of_the_cut():
    profile = qt.entanglement_profile(layered(TREE, 3, 1), method="peps")
    assert (profile.layers, profile.edges, profile.num_qubits) == ([1, 2, 3], TREE, 8)
    for layer, entropies in zip(profile.layers, profile.entropies(), strict=True):
        vector = Statevector(layered(TREE, layer, 1))
        assert_close(entropies[TREE.index((4, 5))], entropy(partial_trace(vector, [4, 6, 7])))


def test_a_device_by_layer():
    profile = qt.entanglement_profile(kicked(heavy_hex(7), 4, 0.7), max_bond=4, method="peps")
    assert profile.ranks.max(axis=1).tolist() == [2, 4, 4, 4]
    assert profile.capped.any(axis=1).tolist() == [False, False, True, True]
    state = qt.simulate(kicked(heavy_hex(7), 4, 0.7), max_bond=4, method="peps")
    assert_close(profile.entropies()[-1], state.entropies(), 1e-4)
    assert profile.fidelity_estimates[-1] == pytest.approx(state.fidelity_estimate)
    assert list(profile.table()[0])[3:5] == ["first_qubit", "second_qubit"]


@pytest.mark.parametrize("edges", [grid(4, 6), TREE, GRAPHS["parts"], [(0, 1)]])
@pytest.mark.parametrize("kind", ["entropy", "bonds"])
def test_plots_show_each_edge_and_warn_of_loops(edges, kind):
    state = qt.simulate(ry_cz(edges, 2), method="peps")
    for result in (state, qt.entanglement_profile(ry_cz(edges, 2), method="peps")):
        figure = qt.plot(result, kind)
        figure.savefig(io.BytesIO())
        drawn = figure.axes[-2].collections[0]
        assert_close(drawn.get_array(), state.entropies() if kind == "entropy" else state.bond_dimensions(), 1e-6)
        lengths = [np.linalg.norm(end - start) for start, end in drawn.get_segments()]
        assert 0.6 < min(lengths) <= max(lengths) < 1.6
        assert ("not that of a cut" in figure.get_supxlabel()) == (len(edges) not in (1, len(TREE)))


def test_the_commands(command, tmp_path):
    printed = command.text("ranks", "grid:3x4x2", "--plot", tmp_path / "edges.png", "--plot-kind", "bonds")
    assert "not those of a cut" in printed
    assert (tmp_path / "edges.png").stat().st_size
    found = command.json("ranks", "grid:3x4x2", "--region", "5,0")
    circuit, angles = circuit_and_angles("grid:3x4x2", None, 0)
    others = [qubit for qubit in range(12) if qubit not in (0, 5)]
    assert_close(
        found["region_entropy"], entropy(partial_trace(Statevector(circuit.assign_parameters(angles)), others))
    )
    assert len(found["rows"]) == 2 * 17
    assert "cut" in command.json("ranks", "grid:3x4x2", "--method", "mps")["rows"][0]
    assert len(command.json("simulate", "grid:3x4x2", "--method", "peps")["edges"]) == 17
    assert "ROWSxCOLUMNSxLAYERS" in command.error("ranks", "grid:3x4")
    assert "--region" in command.error("ranks", "grid:3x4x2", "--region", "a")
    main(["ranks", "grid:3x4x2", "--region", "1", "--region", "5,0", "--json"])
    printed = command.capsys.readouterr()
    assert "only the last --region" in printed.err
    assert_close(json.loads(printed.out)["region_entropy"], found["region_entropy"])
    assert "--shots" in command.error("simulate", "grid:3x4x2", "--boundary-bond", 2)


def test_a_device_ansatz_leaves_out_what_is_dead():
    from qiskit_ibm_runtime.fake_provider import FakeFez

    backend = FakeFez()
    circuit = qt.device_ansatz(backend, 2)
    used = {tuple(circuit.find_bit(q).index for q in gate.qubits) for gate in circuit.data if gate.name == "cz"}
    errors = {tuple(sorted(edge)): each.error for edge, each in backend.target["cz"].items()}
    assert max(errors[edge] for edge in used) < 0.5 < max(errors.values())
    assert (circuit.num_qubits, circuit.depth()) == (156, 9)
    assert circuit.num_parameters == 3 * len({qubit for edge in used for qubit in edge})
    assert circuit_and_angles("device:FakeFezx2", None, 0)[0].count_ops() == circuit.count_ops()


def test_a_device_ansatz_from_edges():
    edges = GRAPHS["triangles"]
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 18)
    circuit = qt.device_ansatz([*edges, edges[0][::-1]], 2).assign_parameters(angles)
    assert_close(Statevector(circuit).data, Statevector(ry_cz(edges, 2)).data)
    for bad in ([], [(0, 0)], [(0, 1, 2)], [(0, -1)], "FakeFez", [3]):
        with pytest.raises(qt.InputError):
            qt.device_ansatz(bad, 1)
