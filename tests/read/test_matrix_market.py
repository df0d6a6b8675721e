import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal


def mtx(banner, *lines):
    return "\n".join([f"%%MatrixMarket matrix {banner}", *lines])


@pytest.mark.parametrize("form", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
@pytest.mark.parametrize("weights", [[1, 0], [0.3, 0], [0.3, 1j]])
def test_what_scipy_writes(files, form, symmetry, weights):
    a = np.random.default_rng(1).integers(-9, 9, (4, 4, 2)) @ weights
    a = {"symmetric": a + a.T, "skew-symmetric": a - a.T, "hermitian": a + a.conj().T}.get(
        symmetry, a[:3]
    )
    scipy.io.mmwrite(files.folder / "a.mtx", form(a), symmetry=symmetry)
    packed = gzip.compress((files.folder / "a.mtx").read_bytes())
    assert_allclose(files.matrix("a.mtx.gz", packed), a, atol=1e-14)


@pytest.mark.parametrize(("text", "value"), [("1.5D+02", 150), ("1,5", 1.5), ("+1.5", 1.5)])
def test_spellings_of_a_value(files, text, value):
    assert files.matrix("a.txt", mtx("coordinate real general", "1 1 1", f"1 1 {text}")) == value


def test_an_entry_in_both_triangles_counts_once(files):
    text = mtx("coordinate real symmetric", "2 2 2", "2 1 5", "1 2 5")
    assert_array_equal(files.matrix("a.mtx", text), [[0, 5], [5, 0]])
    assert_array_equal(files.matrix("a.mtx", weighted=False), [[0, 1], [1, 0]])


def test_repeated_entries_add_with_a_note(files):
    contents = files.read("a.mtx", mtx("coordinate real general", "1 1 2", "1 1 2", "1 1 3"))
    assert contents.value.values == [5]
    assert "1 repeated position added up" in contents.summary


def test_a_huge_matrix_stays_sparse(files):
    text = mtx("coordinate pattern general", f"{2**40} {2**40} 1", f"{2**40} 1")
    assert files.read("a.mtx", text).value.rows == [2**40 - 1]
    assert files.read("a.mtx", mtx("coordinate real general", "2 3 0")).value.shape == (2, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (mtx("coordinate integer general", "1 1 1", "1 1 1.5"), "line 3: '1.5' is no integer"),
        (mtx("coordinate real general", "%2 2 1", "1 1 1.5"), "line 3: the size line is missing"),
        (mtx("coordinate integer general", "1 1 4", "2 2 5"), "size line is missing"),
        (mtx("coordinate real general", "2 2 3", "1 1 1"), "3 entries, but the file has 1"),
        (mtx("coordinate real general", "2 2 1", "3 1 1"), "line 3: the index 3"),
        (mtx("coordinate real general", "2 2 1", "0 1 1"), "--index-base 0"),
        (mtx("coordinate real general", "2 2 1", "1 1 1 2"), "line 3"),
        (mtx("coordinate real general", "2 2 1", "1 1 inf"), "line 3, column 3"),
        (mtx("coordinate real symmetric", "2 2 2", "2 1 5", "1 2 6"), "mirror image on line 3"),
        (mtx("coordinate real symmetric", "2 3 1", "2 1 5"), "must be square"),
        (mtx("coordinate complex hermitian", "1 1 1", "1 1 1 1"), "diagonal"),
        (mtx("coordinate real sideways", "1 1 0"), "line 1: the banner"),
        (mtx("array real general", "1000000000 1000000000", "1"), "--limit entries"),
        ("2 2 2\n1 1 3\n2 1 4", "no banner"),
    ],
)
def test_faults_are_placed(files, text, message):
    assert message in files.refusal("a.mtx", text)
