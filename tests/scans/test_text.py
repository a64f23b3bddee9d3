import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import sparse
from scipy.io import mmwrite, savemat

import artrecon as ar
from artrecon.formats.matrices import read_matrix, read_vector
from artrecon.formats.text import read_numbers
from tests.helpers import write_h5
from tests.scans.test_formats import save_v73


def numbers_in(folder, text, encoding="utf-8"):
    (folder / "numbers.txt").write_bytes(text.encode(encoding))
    return read_numbers(folder / "numbers.txt")


@pytest.mark.parametrize(
    "text",
    [
        "-1.5\n0\n22.25\n45",
        "Scan 12, tilt series of 2024\n\nangle\n-1.5\n\n0\n22.25\n45\n\n",
        "# 4 angles\r\n-1.5 # first\r\n% 7\r\n0\r\n22.25\r\n45\r\n",
        "-1.5\r0\r22.25\r45",
        "-1.5 0 22.25 45",
        "-1.5,0,22.25,45,",
        "theta = [-1.5, 0, 22.25, 4.5e1]",
        "-1,5\n0\n22,25\n45",
        "Winkel, Grad\n-1,5\n0,0\n22,25\n45,0",
        "-1,5; 0; 22,25; 45",
        "-1,5, 0,0, 22,25, 45,0",
        "-1,5\t0\t22,25\t45",
        "−1.5°\n0°\n22.25 °\n+45 deg",
        '"angle"\n"-1,5"\n"0"\n"22,25"\n"45"',
        "-1.5;;\n0;;\n22.25;;\n45;;\n;;",
        "1,-1.5\n2,0\n3,22.25\n4,45",
        "frame;theta;current\n7;-1,5;300\n8;0;300\n9;22,25;299\n10;45;299",
        "-1.5 0 22.25\n4.5D+01",
        "theta = np.array([-1.5, 0., 22.25, 45.])",
        "a.tif -1,5\nb.tif 0\nc.tif 22,25\nd.tif 45",
        "n,angle,note\n1,-1.5,ok\n2,0,ok\n3,22.25,ok\n4,45,late",
    ],
)
def test_numbers_as_people_type_them(tmp_path, text):
    assert list(numbers_in(tmp_path, text).values) == [-1.5, 0, 22.25, 45]


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"]
)
def test_encodings(tmp_path, encoding):
    values, unit = numbers_in(tmp_path, "0°\r\n1,5°\r\n3°\r\n", encoding)
    assert (list(values), unit) == ([0, 1.5, 3], "deg")


@given(
    st.lists(st.floats(-1e6, 1e6), min_size=3, max_size=9),
    st.sampled_from(["\n", " ", ";", "\t"]),
    st.sampled_from(".,"),
)
def test_what_was_written_is_read(tmp_path_factory, values, separator, mark):
    text = separator.join(f"{value:.17e}".replace(".", mark) for value in values)
    assert list(numbers_in(tmp_path_factory.mktemp("text"), text).values) == values


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("angles", "no numbers"),
        ("0\n1\n2O\n3", "line 3: '2O'"),
        ("950\n1,200\n2,400", "decimal mark or a separator"),
        ("0\t100\n1\t102\n2\t101", "which to use"),
        ("(1.5)\n0\n2", "line 1"),
        ("index,angle\n0,(1.5)\n1,0\n2,2", "line 2"),
        ("5 7\n3 1\n8 2", "which to use"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, words):
    with pytest.raises(ar.InputError, match=words):
        numbers_in(tmp_path, text)


def test_a_heading_gives_the_unit(tmp_path, clean, reads_as):
    np.save(tmp_path / "a.npy", clean.sinogram)
    np.savetxt(tmp_path / "angles.txt", np.radians(clean.angles) * 1000, header="theta [mrad]")
    reads_as(tmp_path / "a.npy", angles=tmp_path / "angles.txt")


def test_matrices_and_vectors_in_every_format(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    A = sparse.csc_array(np.triu(np.arange(12.0).reshape(4, 3) / 4, -1))
    b = np.arange(4.0)
    mmwrite("A.mtx", A)
    mmwrite("b.mtx", b[:, None])
    sparse.save_npz("A.npz", A)
    np.savez("both.npz", M=A.toarray(), b=b)
    savemat("both.mat", {"A": A, "b": b, "other": b + 1})
    save_v73("new.mat", {"b": b[:, None]})
    import h5py

    with h5py.File("new.mat", "a") as file:
        file["S/data"] = A.data
        file["S/ir"] = A.indices.astype("u8")
        file["S/jc"] = A.indptr.astype("u8")
        file["S"].attrs["MATLAB_sparse"] = np.uint64(4)
    rows = A.tocsr()
    write_h5(
        "both.h5", {"m/data": rows.data, "m/indices": rows.indices, "m/indptr": rows.indptr, "y": b}
    )
    for name in ("A.mtx", "A.npz", "both.npz", "both.mat", "new.mat", "both.h5"):
        assert np.array_equal(sparse.csr_array(read_matrix(name)).toarray(), A.toarray())
    for name in ("b.mtx", "both.npz", "both.mat", "new.mat", "both.h5"):
        assert np.array_equal(read_vector(name, 4), b)
    assert np.array_equal(read_vector("both.mat:other", 4), b + 1)
    with pytest.raises(ar.InputError, match="holds 4 values, but the matrix needs 5"):
        read_vector("b.mtx", 5)


@pytest.mark.parametrize("text", ["1,5\n2,7\n3,9", '"12,000"\n"13,500"'])
def test_a_comma_that_could_mean_two_things(tmp_path, text):
    with pytest.raises(ar.InputError, match="decimal mark or a separator"):
        numbers_in(tmp_path, text)


@pytest.mark.parametrize(
    "text", [",0\n0,0.0\n1,6.5\n2,13.0", ",a\n0,0\n1,6.5\n2,13", "0 0\n1 6.5\n2 13"]
)
def test_an_index_beside_the_angles(tmp_path, text):
    assert numbers_in(tmp_path, text).values.tolist() == [0, 6.5, 13]


def test_matrices_as_other_programs_save_them(tmp_path):
    A = np.array([[150.0, 0, 2], [0, 3, 0], [4, 0, -5]])
    rows = sparse.csr_array(A)
    columns = sparse.csc_array(A)
    parts = ("data", "indices", "indptr")
    np.savetxt(tmp_path / "a.txt", A)
    np.savetxt(tmp_path / "a.csv", A, "%d", ",", header="x,y,z", comments="")
    np.savez(tmp_path / "a.npz", shape=A.shape, **{part: getattr(rows, part) for part in parts})
    arrays = {f"A/{part}": getattr(columns, part) for part in parts}
    write_h5(tmp_path / "a.h5", arrays | {"A/format": "csc", "A/shape": A.shape})
    (tmp_path / "a.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n3 3 5\n"
        "1 1 1.5D+02\n1 3 2\n2 2 30d-1\n3 1 4\n3 3 -5\n"
    )
    for path in tmp_path.glob("a.*"):
        np.testing.assert_array_equal(sparse.csr_array(read_matrix(path)).toarray(), A, path.name)


@pytest.mark.parametrize("first", ["n/a,0,2", ",0,2", "1,0,(2)"])
def test_a_matrix_loses_no_row_and_no_sign(tmp_path, first):
    (tmp_path / "a.csv").write_text(f"{first}\n7,3.25,0\n4,0,-5\n")
    with pytest.raises(ar.InputError, match=r"neither a heading|minus sign"):
        read_matrix(tmp_path / "a.csv")
