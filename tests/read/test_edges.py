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
    assert files.read("g.edges", f"1 {2**40}\n").value.shape == (2**40, 2**40)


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
