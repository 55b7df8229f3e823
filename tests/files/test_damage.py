"""Damaged and oversized files end in a clear error."""

import io
import struct
import zipfile
import zlib

import numpy as np
import pytest
from scipy import io as sio
from scipy import sparse

import tangentia as tg
from support import random_system
from tangentia.errors import FileFormatError

G = random_system(0)
HEADER = b"MATLAB 5.0".ljust(124) + b"\0\1IM"


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def variable(kind, shape, *parts):
    head = element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack("<2i", *shape)) + element(1, b"A")
    return element(14, head + b"".join(parts))


def nested(depth):
    return variable(1, (1, 1), nested(depth - 1)) if depth else element(14, b"")


def compressed(data):
    return struct.pack("<II", 15, len(zlib.compress(data))) + zlib.compress(data)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (variable(6, (40_000, 40_000), element(9, bytes(8))), "declares 1,600,000,000 entries and holds 1"),
        (variable(6, (10**6, 10**6), element(9, bytes(8))), "too large"),
        (variable(1, (10**5, 10**5)), "too large"),
        (variable(2, (10**5, 10**5), element(5, struct.pack("<i", 1)), element(1, b"")), "too large"),
        (variable(4, (10**9, 0), element(16, b"")), "too large"),
        (variable(6, (1, 1), element(99, bytes(8))), "unknown type"),
        (compressed(struct.pack("<II", 14, 2**32 - 8) + variable(6, (1, 1))[8:]), "too large"),
        (nested(100), "nesting"),
    ],
    ids=range(8),
)
def test_what_a_mat_file_declares_is_checked(tmp_path, body, message):
    (tmp_path / "a.mat").write_bytes(HEADER + body)
    with pytest.raises(FileFormatError, match=message):
        tg.load(tmp_path / "a.mat")


def test_a_row_index_outside_a_sparse_matrix(tmp_path):
    rows, starts = element(5, struct.pack("<i", 10**8)), element(5, struct.pack("<2i", 0, 1))
    (tmp_path / "a.mat").write_bytes(HEADER + variable(5, (1, 1), rows, starts, element(9, bytes(8))))
    with pytest.raises(FileFormatError, match="sparse matrix is malformed"):
        tg.load(tmp_path / "a.mat")


def test_a_sparse_matrix_too_tall_to_make_dense(mat_file):
    with pytest.raises(FileFormatError, match=r"too large.*entries in B"):
        tg.load(mat_file(A=-1, B=sparse.csc_array((2 * 10**9, 1)), C=1))


def test_millions_of_states_with_no_equations(mat_file):
    n = 2 * 10**6
    with pytest.raises(FileFormatError, match="2,000,000 states and holds 0 entries"):
        tg.load(mat_file(A=sparse.csc_array((n, n)), B=sparse.csc_array((n, 40)), C=1))


def test_a_huge_array_in_a_small_v73_file(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.create_dataset("A", (10**6, 10**6), float, chunks=(8, 8)).attrs["MATLAB_class"] = np.bytes_(
            "double"
        )
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3".ljust(124) + b"\0\2IM")
    with pytest.raises(FileFormatError, match="too large"):
        tg.load(tmp_path / "a.mat")


@pytest.mark.parametrize(
    ("shape", "message"), [((10**6, 10**6), "too large"), ((10**4, 10**4), "holds fewer")]
)
def test_a_huge_array_in_a_small_npz(tmp_path, shape, message):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("A.npy", header.getvalue())
    with pytest.raises(FileFormatError, match=message):
        tg.load(tmp_path / "a.npz")


@pytest.mark.parametrize(
    "text",
    [
        "coordinate real general\n2000000000 2000000000 1\n1 1 1",
        "coordinate real general\n2 2 1000000000000\n1 1 1",
        "coordinate real general\n2 2 2\n1 1 1",
        "coordinate real general\n2 2 1\n3 3 1",
        "array real general\n100000 100000\n1",
        "array real general\n1 1\n1,5",
        "array real symmetric\n2 2\n1\n2",
    ],
)
def test_matrix_market_that_lacks_what_it_declares(text_file, text):
    with pytest.raises(FileFormatError, match=r"too large|damaged"):
        tg.load(text_file(f"%%MatrixMarket matrix {text}", "A.mtx"))


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".xlsx", ".tgn"])
def test_cut_files_are_refused(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    tg.save(G, path)
    whole = path.read_bytes()
    for length in np.linspace(1, len(whole) - 1, 12, dtype=int):
        path.write_bytes(whole[:length])
        with pytest.raises(FileFormatError, match=r"a\.\w+"):
            tg.load(path)


def test_changed_bytes_in_a_mat_file_never_crash(tmp_path):
    stream, path, rng = io.BytesIO(), tmp_path / "a.mat", np.random.default_rng(0)
    sio.savemat(stream, {"sys": {"A": sparse.csc_array(G.A), "B": G.B, "C": G.C, "InputName": ["u", "v"]}})
    refused = 0
    for _ in range(300):
        raw = np.frombuffer(stream.getvalue(), np.uint8).copy()
        raw[rng.integers(116, len(raw), 2)] = rng.integers(256, size=2)
        path.write_bytes(raw.tobytes())
        try:
            assert tg.load(path).order == G.order
        except FileFormatError:
            refused += 1
    assert refused > 50
