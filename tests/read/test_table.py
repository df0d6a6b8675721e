import gzip

import numpy as np
import pytest
from numpy.testing import assert_array_equal

A = [[1.5, -2, 3], [4, 5000, 0.25]]
LABELLED = "name,a,b,c\nrö,1.5,-2,3\ns,4,5000,0.25\n"


@pytest.mark.parametrize(
    "contents",
    [
        "1.5,-2,3\n4,5000,.25",
        "1.5\t-2\t3\r\n4\t5e3\t0.25\r\n",
        "  1.5  -2   3\r 4 5000 0.25\r",
        "1.5,\t-2,\t3,\n4,\t5000,\t0.25,\n",
        "1,5;-2;3\n4;5.000;0,25\n",
        "1,5 -2 3\n4 5000 0,25\n",
        "sep=;\n1.5;-2;3\n4;5000;0.25\n",
        '"1.5","-2","3"\n"4","5,000","0.25"\n',
        '"1,5",-2,3\n4,5000,"0,25"\n',
        "1.5D0 −2 +3\n4 5.0d+03 2.5D-01\n",
        "# made today\n\n1.5,-2,3  # first\n,,\n% more\n4,5000,0.25\n",
        "Results of 2024\n\na,b,c\n1.5,-2,3\n4,5000,0.25\nSource: a survey\n",
        "Run 7\n1.5 -2 3\n4 5000 0.25\n",
        ",,,\n,Title,,\n,a,b,c\n,1.5,-2,3\n,4,5000,0.25\n",
        ",0,1,2\n0,1.5,-2,3\n1,4,5000,0.25\n",
        '"","V1","V2","V3"\n"1",1.5,-2,3\n"2",4,5000,0.25\n',
        '"V1" "V2" "V3"\n"1" 1.5 -2 3\n"2" 4 5000 0.25\n',
        "     [,1] [,2] [,3]\n[1,] 1.5 -2 3\n[2,] 4 5000 0.25\n",
        '"a\nb",c,d\n1.5,-2,3\n4,5000,0.25\n',
        ",2001,2002,2003\nr,1.5,-2,3\ns,4,5000,0.25\n",
        "#,a,b,c\n1,1.5,-2,3\n2,4,5000,0.25\n",
        '"r, one",1.5,-2,3\nr two,4,5000,0.25\n',
        "a,b,c,note\n1.5,-2,3,fine\n4,5000,0.25,checked\n",
        *(LABELLED.encode(c) for c in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        gzip.compress(LABELLED.encode(), mtime=0),
    ],
)
def test_one_matrix_saved_in_many_ways(files, contents):
    matrix = files.matrix("a.csv", contents)
    assert_array_equal(matrix, A)
    assert matrix.dtype == np.float64


@pytest.mark.parametrize(
    "contents",
    [
        " (1.0e+00+2.0e+00j)  (0.0e+00-3.0e+00j)\n (4+0j) (-5+-1j)",
        "1+2i,-3i\n4,-5-i",
        "1.0 + 2.0i   0 - 3.0i\n4.0 + 0.0i  -5.0 - 1.0i",
        "1,0+2,0i;-3i\n4;-5-1i",
        "(1.0,2.0) (0,-3)\n(4,0) (-5,-1)",
    ],
)
def test_complex_numbers(files, contents):
    assert_array_equal(files.matrix("a.txt", contents), [[1 + 2j, -3j], [4, -5 - 1j]])


@pytest.mark.parametrize(
    ("contents", "expected"),
    [
        ("7", [[7]]),
        ("1,2", [[1, 2]]),
        ("X\n3\n4", [[3], [4]]),
        ("XX,1,2\nXY,3,4", [[1, 2], [3, 4]]),
        ("0,1\n2,3\n4,5", [[0, 1], [2, 3], [4, 5]]),
        ("0,1\n1.0,0.0", [[0, 1], [1, 0]]),
        ("a,b\n1,2\n2,1", [[1, 2], [2, 1]]),
        ("100,200\n300,400", [[100, 200], [300, 400]]),
        ("1,1e-310\n2,3e-310", [[1, 1e-310], [2, 3e-310]]),
        (",source,target\nsource,1,2\ntarget,2,1", [[1, 2], [2, 1]]),
    ],
)
def test_small_tables_are_not_taken_for_anything_else(files, contents, expected):
    assert_array_equal(files.matrix("a.csv", contents), expected)


@pytest.mark.parametrize(
    ("contents", "message", "options", "expected"),
    [
        ("1,234\t5\n6\t7", "--decimal", {"decimal": ","}, [[1.234, 5], [6, 7]]),
        ("1.234;5\n6;7", "--decimal", {"decimal": "."}, [[1.234, 5], [6, 7]]),
        ("0,1\n1.0,2.0\n3.0,4.0", "--header", {"header": True}, [[1, 2], [3, 4]]),
        (",5,7\n1,2,3", "--header", {"header": True, "row_names": True}, [[2, 3]]),
        ("k,a,b,c\n1,5,0,0\n2,0,5,0\n3,0,0,5", "--row-names", {"row_names": True}, 5 * np.eye(3)),
        ("a,1,2\nb,3,4\nTotal,4,6", "--rows 1-2", {"rows": "1-2"}, [[1, 2], [3, 4]]),
        (",a,b,n\na,1,2,9\nb,3,4,9", "--columns 1-2", {"columns": "1,2"}, [[1, 2], [3, 4]]),
        ("2 3\n1 2 3\n4 5 6", "--header yes", {"header": True}, [[1, 2, 3], [4, 5, 6]]),
    ],
)
def test_an_ambiguous_table_asks_for_an_option(files, contents, message, options, expected):
    assert message in files.refusal("a.csv", contents)
    assert_array_equal(files.matrix("a.csv", **options), expected)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("1,2\n3,nan", "line 2, column 2: 'nan'"),
        ("NA,NA\n3,4", "line 1, column 1: 'NA'"),
        ("1,2\n\n1e999,4", "line 3, column 1: '1e999'"),
        ("1,x,3\n4,5,6", "line 1, column 2: 'x'"),
        ("l,2,3\n4,5,6\n7,8,9", "line 1, column 1: 'l'"),
        ("#N/A,2\n3,4", "line 1, column 1"),
        ("5%,2\n6%,4", "line 1, column 1"),
        ("1,,3\n4,5,6", "line 1, column 2: the cell is empty"),
        ("1,2\n3,4,5\n6,7,8", "line 1"),
        ("1,2,3\n4,5,6\n7,8", "line 3"),
        ("a,1\nb,2,3\nc,4,5", "line 1"),
        ("a,1,2\nb,3,4\nc,,", "line 3"),
        ("a,b,c\n1,2,\n3,4,", "line 2"),
        ("0,5;1.25\n2;3", "another decimal mark"),
        ("a,1,2\n#2,3,4\nc,5,6", "line 2: '#2,3,4' could be a comment"),
        ("# name: a\n1 2\n# name: b\n3 4", "save -v7"),
        ("a,b\n1,5,2,5\n3,5,4,5", "commas also marked decimals"),
        ("a,b,c", "no numbers"),
        ("# nothing", "no numbers"),
        (" \n", "empty"),
        (b"1,2\n\0\x01\x02", "line 2: these bytes are not text"),
    ],
)
def test_faults_are_placed(files, contents, message):
    assert message in files.refusal("a.csv", contents)


def test_the_summary_says_what_was_dropped(files):
    assert files.read("a.csv", "My title\n" + LABELLED).summary == (
        "2×3 real; title dropped ('My title'); header dropped ('name' to 'c'); "
        "row names dropped ('rö' to 's')"
    )
