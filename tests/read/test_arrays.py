"""NumPy and MATLAB files."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from qmsla_qir.encode.matrices import Sparse

A = np.array([[1, 0, 2j], [0, -3, 0]])


@pytest.mark.parametrize("dtype", ["bool", "uint8", ">i4", "float32", "complex64"])
def test_any_type_of_number_becomes_double(files, dtype):
    saved = np.asfortranarray([[100, 20], [0, 120]]).astype(dtype)
    np.save(files.folder / "a.npy", saved)
    assert_array_equal(matrix := files.matrix("a.npy"), saved)
    assert matrix.dtype == (complex if dtype == "complex64" else float)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}, 1], object), "pickled"),
        (np.array(["a"]), "not numbers"),
        (np.zeros((2, 2, 2)), "shape (2, 2, 2)"),
        (np.zeros((0, 2)), "shape (0, 2)"),
        (np.array([[1, 2], [np.nan, 4]]), "row 2, column 1"),
    ],
)
def test_arrays_that_are_no_matrix(files, array, message):
    np.save(files.folder / "a.npy", array)
    assert message in files.refusal("a.npy")


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia"])
def test_scipy_sparse_files(files, form):
    scipy.sparse.save_npz(files.folder / "a.npz", scipy.sparse.coo_array(A).asformat(form))
    assert isinstance(files.read("a.npz").value, Sparse)
    assert_array_equal(files.matrix("a.npz"), A)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npz", lambda path, arrays: np.savez_compressed(path, **arrays)),
        ("a.mat", scipy.io.savemat),
        ("a.mat", lambda path, arrays: scipy.io.savemat(path, arrays, do_compression=True)),
        ("a.mat", lambda path, arrays: scipy.io.savemat(path, arrays, format="4")),
    ],
)
def test_choosing_a_variable(files, name, save):
    save(files.folder / name, {"title": "text", "n": 3.0, "A": A})
    assert files.read(name).summary == "2×3 complex; variable 'A'"
    save(files.folder / name, {"A": A, "other": A.real})
    assert "'A', 'other'. Pick one with --variable" in files.refusal(name)
    assert "no variable 'B'" in files.refusal(name, variable="B")
    assert_array_equal(files.matrix(name, variable="A"), A)


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_a_sparse_matlab_variable(files, options):
    scipy.io.savemat(files.folder / "a.mat", {"A": scipy.sparse.csc_array(A)}, **options)
    assert isinstance(files.read("a.mat").value, Sparse)
    assert_array_equal(files.matrix("a.mat"), A)


def test_a_matrix_inside_a_struct_as_suitesparse_saves_it(files):
    problem = {"title": "text", "id": 7, "A": scipy.sparse.csc_array(A), "notes": {"none": []}}
    scipy.io.savemat(files.folder / "a.mat", {"Problem": problem}, do_compression=True)
    assert "variable 'Problem.A'" in files.read("a.mat").summary
    assert_array_equal(files.matrix("a.mat", variable="Problem.A"), A)


def test_matlab_files_that_are_hdf5_or_text(files):
    assert "not a sound HDF5" in files.refusal("a.mat", b"MATLAB 7.3 MAT-file" + bytes(200))
    assert_array_equal(files.matrix("a.mat", "  1.0e+00  2.0e+00\n"), [[1, 2]])
