"""Problem files as other tools write them. A file is read rightly, or a message names the doubt."""

import itertools
import warnings

import dimod
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dimod.serialization import coo
from hypothesis import given
from hypothesis import strategies as st

import quenc_tn as qt

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PATH = {("p", "q"): 0.5, ("q", "r"): 4}
NUMBERED = {("5", "7"): 1, ("7", "9"): 1, ("5", "9"): 1, ("11", "9"): 1}
QUBO = np.array([[-2, 3, 0], [0, -1, 1.5], [0, 0, -4]])


@pytest.fixture
def read(tmp_path):
    def read(text, kind=None, name="problem.txt", encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return qt.read_problem(tmp_path / name, kind, **options)

    return read


def edges_of(problem):
    assert problem.kind == "maxcut"
    weights, names = problem.weights.tocoo(), list(map(str, problem.names))
    return {
        tuple(sorted([names[i], names[j]])): w for i, j, w in zip(weights.row, weights.col, weights.data, strict=True)
    }


def energies(problem):
    return [problem.value(bits) for bits in itertools.product([0, 1], repeat=problem.num_variables)]


@pytest.mark.parametrize(
    "text",
    [
        ",source,target,length\n0,p,q,0.5\n1,q,r,4\n",
        "Unnamed: 0,from,to,weights\n3,p,q,0.5\n8,q,r,4\n",
        "#,from,to,km\n1,p,q,0.5\n2,q,r,4\n",
        '"here" "there" "km"\n"1" "p" "q" 0.5\n"2" "q" "r" 4\n',
        "km,here,there\n0.5,p,q\n4,q,r\n",
        "# weight source target\n0.5 p q\n4 q r\n",
        "left|right|Weight\np|q|0.5\nq|r|4\n",
        "sep=;\nfrom;to;cost\np;q;0,5\nq;r;4\n",
        "p q {'weight': 0.5}\nq r {'weight': np.int64(4)}\n",
        "Roads of the north\np,q,{'weight': np.float64(0.5)}\nq,r,{'weight': 4}\n",
        ",p,q,r\np,0,0.5,0\nq,0.5,0,4\nr,0,4,0\n",
        ",p,q,r\nr,0,4,0\np,0,0.5,0\nq,0.5,0,4\n",
    ],
)
def test_a_weight_is_never_dropped(read, text):
    assert edges_of(read(text)) == PATH


@pytest.mark.parametrize(
    "text",
    [
        ",town1,town2\n0,5,7\n1,7,9\n2,9,5\n3,9,11\n",
        "one two\n5 7\n7 9\n9 5\n9 11\n",
        "5 7 {}\n7 9 {}\n9 5 {}\n9 11 {}\n",
        "# FromNodeId\tToNodeId\n5\t7\n7\t9\n9\t5\n9\t11\n",
        "5.000e+00 7.000e+00\n7.0 9.0\n9 5\n9 1.100e+01\n",
    ],
)
def test_a_column_of_nodes_is_never_a_weight(read, text):
    assert edges_of(read(text)) == NUMBERED


@pytest.mark.parametrize(
    ("text", "flag", "option"),
    [
        ("from,to,km,hours\np,q,0.5,7\nq,r,4,8", "--columns", {"columns": "from,to,km"}),
        ("from,to,year\np,q,0.5\nq,r,4", "--columns", {"columns": ["from", "to", "year"]}),
        ("0,p,q,0.5\n1,q,r,4", "--columns", {"columns": [2, 3, 4]}),
        ("0.5,p,q\n4,q,r", "--columns", {"columns": "2,3,1"}),
        ("one,two,three,km\np,q,x,0.5\nq,r,y,4", "--columns", {"columns": "ONE,two,4"}),
    ],
)
def test_doubtful_columns_name_their_option(read, text, flag, option):
    with pytest.raises(qt.FileError, match=flag):
        read(text)
    assert edges_of(read(text, **option)) == PATH


@pytest.mark.parametrize("text", ["leaves,lands\nOSL,BER\nBER,ROM", "Graph 3\n1 2\n2 4"])
def test_a_doubtful_header_names_its_option(read, text):
    with pytest.raises(qt.FileError, match=r"line 1.*--header"):
        read(text)
    assert (len(edges_of(read(text, header=True))), len(edges_of(read(text, header=False)))) == (2, 3)


def test_a_doubtful_layout_names_its_option(read):
    text = "0 1 2\n1 0 3\n2 3 0"
    with pytest.raises(qt.FileError, match="--layout"):
        read(text)
    assert edges_of(read(text, layout="dense")) == {("0", "1"): 1, ("0", "2"): 2, ("1", "2"): 3}
    assert edges_of(read(text, layout="sparse")) == {("0", "1"): 5}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,weight,hours\np,q,0.5,7\nq,r,4,8", "hours"),
        ("from,to,road,km\np,q,A1,0.5\nq,r,B2,4", "road"),
        ("p q {'weight': 0.5, 'lanes': 2}\nq r {'weight': 4}", "lanes"),
        ("# minimise this\np q 0.5\nq r 4", "line 1.*minimise"),
        ("Weights scaled by 10\np,q,0.5\nq,r,4", "line 1.*scaled"),
        ("p q 0.5\n#tag q 2\nq r 4", "line 2.*tag"),
        ("town,city,\np,q,0.5\nq,r,4", "may name 2 of the 3 columns"),
        (",town,weight\np,q,0.5\nq,r,4", "column 1 is read as nodes"),
        ("p q 0.25\nq p 0.25\nq r 2\nr q 2", "both directions"),
    ],
)
def test_what_is_not_used_is_named(read, text, message):
    with pytest.warns(UserWarning, match=message):
        assert edges_of(read(text)) == PATH


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[0, 1]\n[1, 2]\n[2, 3]", "bracket"),
        ("p q\nq r 1\np r 2\nr s 2", "line 1: expected"),
        ("from,to\np,q\nq,r,4\nr,s\ns,t", "line 3: expected"),
        ("0 1 2\n1 2\n2", "expected"),
        ("New York Bonn {}\nBonn Rome {}", "line 1"),
        ("1,2,3,4\n5,6,7,8", "no matrix"),
        (",a,b,c\na,n/a,2,0\nb,0,1,3\nc,0,0,1", "line 2.*n/a"),
        (",a,b\na,-1.5,2\nb,0,1\nc,0,0", "no matrix"),
        ("# offset 1\n# offset 2\n1 2 3", "twice"),
        ("# vartype=SPIN\n0 1 1\n1 2 x", "line 3"),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(qt.FileError, match=cause):
        read(text)


@pytest.mark.parametrize("options", [{"columns": "a"}, {"header": "yes"}, {"layout": "wide"}, {"columns": [1, 1]}])
def test_bad_options(read, options):
    with pytest.raises(qt.QuencError, match=next(iter(options))):
        read("p q 1", **options)


@pytest.mark.parametrize(
    ("text", "name", "kind", "offset"),
    [
        ("-2,3,0\n0,-1,1.5\n0,0,-4", "a.csv", "qubo", 0),
        ("# vartype=BINARY\n0 0 -2\n0 1 3\n1 1 -1\n1 2 1.5\n2 2 -4", "a.coo", None, 0),
        ("# ObjectiveOffset -7.5\n3 5\n1 1 -2\n1 2 1.5\n2 2 -1\n2 3 0.75\n3 3 -4", "a.qs", None, -7.5),
        ("Offset: 3\n0 0 -2\n0 1 3\n1 1 -1\n1 2 1.5\n2 2 -4", "a.txt", "qubo", 3),
        ("c offset = 2\np qubo 0 3 3 2\n0 0 -2\n1 1 -1\n2 2 -4\n0 1 3\n1 2 1.5", "a.qubo", None, 2),
    ],
)
def test_a_qubo_with_its_offset(read, text, name, kind, offset):
    assert energies(read(text, kind, name)) == energies(qt.Qubo(QUBO, offset))


def test_a_file_that_does_not_show_its_kind(read):
    for text, name in [("0 1 1\n1 2 3", "a.coo"), ("-2,3,0\n0,-1,1.5\n0,0,-4", "a.csv")]:
        with pytest.raises(qt.FileError, match="--kind"):
            read(text, name=name)
    with pytest.raises(qt.FileError, match="says that it is a QUBO"):
        read("# vartype=BINARY\n0 1 1", "maxcut")


def test_dimacs(read):
    assert edges_of(read("c a path\np edge 3 2\ne 1 2\ne 2 3 5\n")) == {("1", "2"): 1, ("2", "3"): 5}


def test_one_name_however_it_was_saved(read):
    expected = {("Malmö", "Åre"): 1, ("Malmö", "Nîmes"): 2}
    assert edges_of(read("Åre,Malmö,1\nMalmo\u0308,Nîmes,2")) == expected
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert edges_of(read("Åre,Malmö,1\nMalmö,Nîmes,2", encoding="cp1252")) == expected


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_a_dimod_model_of_whole_numbers_keeps_its_offset(vartype):
    model = dimod.BQM({"a": 2, "b": -3}, {("a", "b"): 5}, 0.25, vartype, dtype=object)
    assert qt.as_problem(model).value([1, 1]) == model.energy({"a": 1, "b": 1})


def random_graph(seed):
    """Connected, with numbers, words or pairs as nodes, and with real, whole or no weights."""
    rng = np.random.default_rng(seed)
    graph = nx.connected_watts_strogatz_graph(int(rng.integers(5, 12)), 4, 0.5, seed=seed)
    labels = [range(20), [f"n{number}" for number in range(20)], range(100, 0, -3)][rng.integers(3)]
    graph = nx.relabel_nodes(graph, dict(enumerate(labels)))
    weigh = [lambda: rng.normal(), lambda: int(rng.integers(1, 9)), lambda: np.float64(rng.random()), None][seed % 4]
    for *_, attributes in graph.edges(data=True) if weigh else []:
        attributes["weight"] = weigh()
    return graph


WRITERS = {
    "edgelist": nx.write_edgelist,
    "weighted edgelist": nx.write_weighted_edgelist,
    "pandas edges": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path),
    "pandas edges, no index": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path, index=False),
    "pandas adjacency": lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path),
    "pandas tuples": lambda graph, path: pd.DataFrame(graph.edges(data="weight", default=1)).to_csv(path),
}


@pytest.mark.parametrize("writer", WRITERS)
@given(seed=st.integers(0, 10**6))
def test_round_trips(writer, seed, tmp_path):
    WRITERS[writer](graph := random_graph(seed), tmp_path / "graph")
    assert edges_of(qt.read_problem(tmp_path / "graph")) == edges_of(qt.MaxCut(graph))


def test_nodes_that_are_pairs(tmp_path):
    nx.write_edgelist(graph := nx.grid_2d_graph(2, 3), tmp_path / "graph")
    assert edges_of(qt.read_problem(tmp_path / "graph")) == edges_of(qt.MaxCut(graph))


@given(st.integers(0, 10**6), st.sampled_from(["SPIN", "BINARY"]), st.booleans())
def test_dimod_round_trips(tmp_path, seed, vartype, says_vartype):
    model = dimod.generators.gnp_random_bqm(5, 0.6, vartype, random_state=seed)
    model.offset = 0
    (tmp_path / "model.coo").write_text(coo.dumps(model, vartype_header=says_vartype))
    problem = qt.read_problem(tmp_path / "model.coo", None if says_vartype else qt.as_problem(model).kind)
    assert energies(problem) == pytest.approx(energies(qt.as_problem(model)), abs=1e-4)


@given(st.integers(0, 10**6), st.integers(2, 7))
def test_numpy_and_pandas_matrices(tmp_path, seed, size):
    matrix = np.triu(np.random.default_rng(seed).normal(size=(size, size)))
    for write in (lambda path: np.savetxt(path, matrix), pd.DataFrame(matrix).to_csv):
        write(tmp_path / "matrix")
        assert qt.read_problem(tmp_path / "matrix", "qubo").matrix.toarray().tolist() == matrix.tolist()


@pytest.mark.parametrize("writer", WRITERS)
@given(
    st.integers(0, 10**6),
    st.sampled_from([",", ";", "\t", " ", ", "]),
    st.sampled_from(["", "Edges", "My graph", "Graph 2", "Data of 2024", "Saved on 2024-05-01 by me", "# note"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_no_saved_form_changes_the_result_in_silence(writer, tmp_path, seed, separator, title, end, encoding):
    WRITERS[writer](graph := random_graph(seed), file := tmp_path / "graph")
    text = file.read_text()
    if "{" not in text:
        text = text.replace(" ", ",").replace(",", separator)
    file.write_bytes(f"{title}\n{text}".replace("\n", end).encode(encoding))
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            assert edges_of(qt.read_problem(file)) == edges_of(qt.MaxCut(graph)) or caught
        except qt.FileError as error:
            assert title or separator == " ", error


def test_the_command_says_what_it_read(command, tmp_path):
    (file := tmp_path / "roads.csv").write_text("from,to,km,hours\np,q,0.5,7\nq,r,4,8\n")
    assert "--columns" in command.error("solve", file)
    said = command.json("solve", file, "--columns", "from,to,hours", "--header", "--layout", "sparse", "--steps", 0)
    assert (
        said["read"]
        == "edge list as a MaxCut of 3 variables and 2 entries, weights in column 'hours', header on line 1"
    )
    assert "column 'km'" in command.text("pretrain", "sequential:3x1", "--problem", file, "--columns", "1,2,3")
