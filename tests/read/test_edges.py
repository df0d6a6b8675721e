import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

PATH = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
WEIGHTED = [[0, 0.5, 0], [0.5, 0, 2], [0, 2, 0]]


@pytest.mark.parametrize(
    ("name", "contents", "expected"),
    [
        ("g.edges", "0 1\n1 2\n", PATH),
        ("g.edges", "1,2\n2,1\n3,2\n2,3\n", PATH),
        ("g.edges", "1.0e+00 2.0e+00\n2.0e+00 3.0e+00\n", PATH),
        ("g.edges", "A small graph\nu v\n1 2\n2 3\n", PATH),
        ("g.edges", "New York\tSan José\nSan Jose\u0301\tRome\n", PATH),
        ("g.edges", "0 1 {}\n1 2 {}\n", PATH),
        ("g.txt", "# FromNodeId\tToNodeId\n0\t1\n1\t2\n", PATH),
        ("g.edges", "10.0.0.1 10.0.0.2\n10.0.0.2 10.0.0.3\n", PATH),
        ("g.csv", "a,b\nb,c\n", PATH),
        ("g.csv", ",from,to\n0,1,2\n1,2,3\n", PATH),
        ("g.edges", "0 1 0.5\n1 2 2\n1 0 0.5", WEIGHTED),
        ("g.edges", "0 1 0,5\n1 2 2\n", WEIGHTED),
        ("g.edges", "3 2\n1 2 0.5\n2 3 2\n", WEIGHTED),
        ("g.edges", "left right km\na b 0.5\nb c 2\n", WEIGHTED),
        ("g.txt", "0 1 {'weight': 0.5}\n1 2 {'colour': 'red', 'weight': 2}\n", WEIGHTED),
        ("g.csv", "Title\nWeight,Target,Source,Type\n0.5,b,a,x\n2,c,b,x\n", WEIGHTED),
        ("g.edges", "1 1\n1 2\n", [[1, 1], [1, 0]]),
    ],
)
def test_layouts(files, name, contents, expected):
    assert_array_equal(files.matrix(name, contents), expected)


def test_options(files):
    matrix = files.matrix("g.edges", "1 2 7\n", directed=True, weighted=False, index_base=0)
    assert_array_equal(matrix, [[0, 0, 0], [0, 0, 1], [0, 0, 0]])


def test_large_node_numbers_stay_sparse(files):
    assert files.read("g.edges", f"1 {2**40}\n", renumber=False).value.shape == (2**40, 2**40)


def test_a_text_file_that_may_be_a_graph_asks(files):
    ring = "".join(f"{node} {(node + 1) % 20}\n" for node in range(20))
    assert "--kind edges or --kind table" in files.refusal("g.txt", ring)
    assert files.matrix("g.txt", kind="edges").shape == (20, 20)
    assert files.matrix("g.txt", kind="table", header=False, row_names=False).shape == (20, 2)
    np.savetxt(files.folder / "tall.txt", np.arange(1, 41).reshape(20, 2), fmt="%d")
    assert files.matrix("tall.txt").shape == (20, 2)


def test_names_that_look_alike_are_pointed_out(files):
    assert "'ann' and 'Ann' are different" in files.read("g.edges", "ann b\nb Ann").summary


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("1 2 5\n2 1 6", "line 2: this edge has another weight on line 1. Give --directed yes"),
        ("1 2\n2 x\n3 1", "line 2, column 2: 'x'"),
        ("1 2\n2 -3", "line 2: the index -3"),
        ("1 2\n2 3.5", "line 2: the index 3.5"),
        ("1 2\n3\n4 5", "line 2"),
        ("a,b,\nb,c,2\nc,a,1", "line 1"),
        ("a,b,about 1\nb,c,2\nc,a,1", "line 1, column 3"),
        ("1 2 3 4\n2 3 4 5", "--weighted"),
        ("from,to,year\n1,2,1999", "--weighted"),
        ("left right\na b\nb c\nc a", "--header"),
        ("3 3\n1 2\n2 3\n3 1", "--header yes for counts"),
        ("% bip unweighted\n1 1", "two sides"),
    ],
)
def test_faults_are_placed(files, contents, message):
    assert message in files.refusal("g.edges", contents)


def test_gaps_in_node_numbers(files):
    with pytest.warns(UserWarning, match="add 27 nodes with no edge. Give --renumber yes"):
        assert files.matrix("g.edges", "10 20\n20 30\n").shape == (30, 30)
    assert_array_equal(files.matrix("g.edges", renumber=True), PATH)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert files.matrix("g.edges", "# Nodes: 4 Edges: 2\n10 20\n20 30\n").shape == (4, 4)
        assert files.matrix("g.txt", "5 2\n1 2 1\n2 4 1\n").shape == (5, 5)


def test_loops_and_repeats_are_noted(files):
    summary = files.read("g.edges", "1 2\n2 2\n1 2\n").summary
    assert "1 repeated edge counted once; 1 self-loop" in summary


GML = "graph [ node [ id 7 ] node [ id 3 ] node [ id 5 ] edge [ source 7 target 3 {} ]\n"
GRAPHML = (
    '<graphml><key id="w" for="edge" attr.name="Weight"><default>2</default></key>\n'
    '<graph edgedefault="undirected"><node id="a"/><node id="b"/><node id="c"/>\n'
    '<edge source="a" target="b"><data key="w">{}</data></edge><edge source="c" target="b"/>'
    "</graph></graphml>"
)


@pytest.mark.parametrize(
    ("contents", "expected"),
    [
        ("% x\n3 2 11 2\n1 1 2 0.5\n1 1 1 0.5 3 2\n1 1 2 2\n", WEIGHTED),
        ("3 1\n\n3\n2\n", [[0, 0, 0], [0, 0, 1], [0, 1, 0]]),
        ("c\np edge 3 4\ne 1 2\ne 2 1\ne 2 3\ne 3 2\n", PATH),
        ("p tw 3 2\n1 2\n2 3\n", PATH),
        ("p sp 2 2\na 1 2 5\na 2 1 7\n", [[0, 5], [7, 0]]),
        ("*Vertices 3\n*Edgeslist\n2 1 3\n", PATH),
        ("*Vertices 3\n*Arcs\n1 2 c Red\n*Edges\n2 3 2\n", [[0, 1, 0], [0, 0, 2], [0, 2, 0]]),
        ('*Network n\n*Vertices 2\n1 "a"\n2 "b"\n*Matrix\n0 3\n4 0\n', [[0, 3], [4, 0]]),
        (GML.format("value 5e-01") + "edge [ source 3 target 5 value 2 ] ]", WEIGHTED),
        (GML.format("") + "edge [ source 3 target 7 ] edge [ source 3 target 5 ] ]", PATH),
        (GRAPHML.format(0.5), WEIGHTED),
    ],
)
def test_formats_are_known_by_their_content(files, contents, expected):
    assert_array_equal(files.matrix("g.txt", contents), expected)


@pytest.mark.parametrize(
    ("name", "contents", "message"),
    [
        ("g.metis", "3 2\n2\n3\n1 2\n", "does not list this node in return"),
        ("g.graph", "4 4\n2\n1 3 4\n2 4\n", "line 1: this declares 4 edges"),
        ("g.col", "p edge 3 3\ne 1 2\n", "line 1: this declares 3 edges"),
        ("g.col", "p edge 3 1\ne 1 4\n", "line 2: '4' is no node"),
        ("g.col", "p edge 3 999999999\n", "--limit entries"),
        ("g.gml", GML.format("") + "edge [ source 3 target 9 ] ]", "line 2: an end"),
        ("g.gml", GML.format(""), "never closed"),
        ("g.graphml", GRAPHML.format("heavy"), "line 3: the weight 'heavy'"),
        ("g.graphml", '<!DOCTYPE g [<!ENTITY w "2">]>' + GRAPHML.format("&w;"), "entities"),
        ("g.graphml", GRAPHML.format(1).replace("</graph>", "</graph><graph/>"), "2 graphs"),
    ],
)
def test_faults_of_other_formats(files, name, contents, message):
    assert message in files.refusal(name, contents)
