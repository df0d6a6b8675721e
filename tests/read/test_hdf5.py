import h5py
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

A = np.array([[1, 0, 2j], [0, 3, 4]])


def as_matlab(values):
    return np.rec.fromarrays([values.real, values.imag], names=["real", "imag"])


def test_matlab_stores_by_columns_dense_or_sparse(files):
    sparse = scipy.sparse.csc_array(A)
    with h5py.File(files.folder / "a.mat", "w", userblock_size=512) as file:
        file["s/D"], file["S/data"], file["title"] = (
            as_matlab(A.T),
            as_matlab(sparse.data),
            [65, 66],
        )
        file["S/ir"], file["S/jc"] = sparse.indices.astype("u8"), sparse.indptr.astype("u8")
        for name, kind in {"s/D": "double", "S": "double", "title": "char"}.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
        file["S"].attrs["MATLAB_sparse"] = np.uint64(2)
    with (files.folder / "a.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    assert "several variables: 'S', 's.D'." in files.refusal("a.mat")
    for name in ("S", "s.D"):
        assert_array_equal(files.matrix("a.mat", variable=name), A)


def test_hamlib_counts_idle_qubits_and_names_fermions(files):
    with h5py.File(files.folder / "h.hdf5", "w") as file:
        file["jw"], file["fermions"] = "(0.5+0j) [X0 Z1] +\n2 []", "0.5 [1^ 0]"
        file["jw"].attrs["nqubits"] = 4
    assert "on 4 qubits, 2 terms" in files.read("h.hdf5", variable="jw").summary
    assert "fermionic" in files.refusal("h.hdf5", variable="fermions")


def test_no_other_file_is_opened(files):
    other, raw = str(files.folder / "other.h5"), files.folder / "raw"
    with h5py.File(other, "w") as file:
        file["A"] = np.eye(2)
    raw.write_bytes(np.eye(2).tobytes())
    with h5py.File(files.folder / "a.h5", "w") as file:
        file["link"], file["soft"] = h5py.ExternalLink(other, "A"), h5py.SoftLink("/link")
        file.create_dataset("raw", (2, 2), float, external=[(str(raw), 0, 32)])
        layout = h5py.VirtualLayout((2, 2), float)
        layout[:] = h5py.VirtualSource(other, "A", (2, 2))
        file.create_virtual_dataset("virtual", layout)
    for name in ("link", "soft"):
        assert f"no variable '{name}'" in files.refusal("a.h5", variable=name)
    for name in ("raw", "virtual"):
        assert "other files" in files.refusal("a.h5", variable=name)


@pytest.mark.parametrize(
    ("layout", "limit"),
    [
        ({"shape": (10**6, 10**6), "chunks": (9, 9)}, "entries"),
        ({"shape": (2, 2), "chunks": (2**14, 2**14), "maxshape": (None, None)}, "bytes"),
    ],
)
def test_limits_hold_before_unpacking(files, layout, limit):
    with h5py.File(files.folder / "a.h5", "w") as file:
        file.create_dataset("A", dtype=float, compression="gzip", **layout)
    assert f"--limit {limit}=N" in files.refusal("a.h5")
