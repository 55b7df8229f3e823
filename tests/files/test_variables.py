"""Systems among loose variables, in MAT, NPZ and Matrix Market files."""

import gzip

import numpy as np
import pytest
from scipy import io, sparse

import tangentia as tg
from support import random_system, relative_gap, solved_response
from tangentia.errors import FileFormatError

G = random_system(1, 4, 2, 3, feedthrough=True)
ABCD = {"A": G.A, "B": G.B, "C": G.C, "D": G.D}
OMEGA = np.geomspace(0.1, 10, 7)
H = solved_response(G, 1j * OMEGA)


@pytest.mark.parametrize(
    "variables",
    [
        ABCD,
        {name.lower(): value for name, value in ABCD.items()},
        {"A": G.A, "b": G.B, "c": G.C, "d": G.D},
        {f"{name}r": value for name, value in ABCD.items()},
        {"run": {"plant": ABCD, "note": "text"}},
        {"models": np.array([{"none": 1}, ABCD], object)},
        {**ABCD, "a": 340.0, "e": 2.7, "w": OMEGA, "mag": np.abs(H[:, 0, 0])},
        {
            "A": sparse.csc_array(2 * G.A),
            "E": 2 * np.eye(4),
            "B": sparse.csc_array(2 * G.B),
            "C": G.C,
            "D": G.D,
        },
    ],
)
def test_ordinary_namings(mat_file, variables):
    assert relative_gap(tg.load(mat_file(**variables)).response(OMEGA), H) < 1e-12


def test_level_4_and_a_renamed_file(tmp_path):
    io.savemat(tmp_path / "old.mat", ABCD, format="4")
    io.savemat(tmp_path / "mailed.tam", ABCD, appendmat=False)
    for name in ("old.mat", "mailed.tam"):
        np.testing.assert_array_equal(tg.load(tmp_path / name).A, G.A)


def test_integers_do_not_wrap(mat_file):
    K, one = sparse.csc_array(np.array([[3, 0], [0, 5]], np.uint8)), np.ones((2, 1), np.uint8)
    system = tg.load(mat_file(M=np.eye(2, dtype=np.uint8), K=K, B=one, C=one.T))
    assert system.evaluate(1j).item() == pytest.approx(1 / 2 + 1 / 4)


@pytest.mark.parametrize("damping", ["D", "E"])
def test_second_order_with_velocity_outputs(mat_file, points, damping):
    M, D, K, B, Cp, Cv = np.random.default_rng(0).standard_normal((6, 3, 3))
    system = tg.load(mat_file(M=M, K=K, B=B, Cp=Cp, Cv=Cv, **{damping: D}))
    expected = np.array([(Cp + s * Cv) @ np.linalg.solve(s * s * M + s * D + K, B) for s in points])
    assert relative_gap(system.evaluate(points), expected) < 1e-12


def test_beside_a_damping_e_the_matrix_d_is_the_feedthrough(mat_file):
    system = tg.load(mat_file(M=1, E=2, K=5, B=1, C=1, D=7))
    assert system.evaluate(1j).item() == pytest.approx(1 / (4 + 2j) + 7)


def test_a_square_c_beside_m_and_k_is_ambiguous(mat_file):
    path = mat_file(M=np.eye(2), C=0.5 * np.eye(2), K=np.eye(2), F=np.ones((2, 1)), B=np.ones((2, 1)))
    with pytest.raises(FileFormatError, match="damping or the output"):
        tg.load(path)
    assert tg.load(path, roles={"D": "C", "C": ""}).evaluate(1j).item() == pytest.approx(2 / 0.5j)


def test_a_missing_output_matrix_is_not_made_up(mat_file):
    path = mat_file(A=G.A, B=G.B, Z=G.C)
    with pytest.raises(FileFormatError, match="no output matrix"):
        tg.load(path)
    np.testing.assert_array_equal(tg.load(path, roles={"C": "Z"}).C, G.C)


def test_one_of_several_is_never_taken(mat_file):
    path = mat_file(**ABCD, Ad=G.A / 9, Bd=G.B, Cd=G.C, Ts=0.1, other={**ABCD, "D": 0})
    with pytest.raises(FileFormatError, match=r"3 systems: A .*Ad .*other .*variable="):
        tg.load(path)
    assert [tg.load(path, variable=name).dt for name in ("A", "Ad", "other")] == [0, 0.1, 0]
    with pytest.raises(FileFormatError, match="Did you mean 'other'"):
        tg.load(path, variable="others")


def test_members_of_a_struct_array_are_counted_from_one(mat_file):
    runs = np.array([(-1.0, 1.0, 1.0), (-2.0, 1.0, 1.0)], [(name, object) for name in "ABC"])
    assert tg.load(mat_file(runs=runs), variable="runs(2)").poles() == [-2]


@pytest.mark.parametrize(
    ("stated", "dt"), [({"Ts": 0.5}, 0.5), ({"dt": 0.5}, 0.5), ({"Ts": -1}, True), ({}, 0.0)]
)
def test_periods(mat_file, stated, dt):
    found = tg.load(mat_file(A=0.5, B=1, C=1, **stated)).dt
    assert (found, type(found)) == (dt, type(dt))


def test_poles_that_contradict_the_time_base_are_pointed_out(mat_file):
    assert "stable only in discrete time" in str(tg.inspect_file(mat_file(A=0.5, B=1, C=1)))


def test_loose_coefficients_and_roots(mat_file, points):
    expected = 3 * (points + 1) / (points**2 + 2 * points + 5)
    for variables in ({"num": [3, 3], "den": [1, 2, 5]}, {"z": [-1], "p": [-1 + 2j, -1 - 2j], "k": 3}):
        np.testing.assert_allclose(tg.load(mat_file(**variables)).evaluate(points).ravel(), expected)


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"w": OMEGA, "H": H.transpose(1, 2, 0)}, {}),
        ({"omega": OMEGA, "resp": H}, {}),
        ({"s": 1j * OMEGA, "G": H}, {}),
        ({"f_kHz": OMEGA / 2000 / np.pi, "measured": H}, {}),
        ({"f": OMEGA / 2 / np.pi, "H": H}, {"frequency_unit": "hz"}),
        ({"f": OMEGA / 2 / np.pi, "w": OMEGA, "H": H}, {}),
        ({"freq": OMEGA / 2 / np.pi, "H": H, "FrequencyUnit": "Hz"}, {}),
        ({"w": OMEGA, "H_re": H.real, "H_im": H.imag}, {}),
        ({"w": OMEGA, "mag_dB": 20 * np.log10(np.abs(H)), "phase_deg": np.angle(H, deg=True)}, {}),
        ({"w": OMEGA, "mag": np.abs(H), "phase": np.angle(H)}, {"phase_unit": "rad"}),
        ({"x": OMEGA, "y": H}, {"roles": {"frequency": "x"}, "frequency_unit": "rad/s"}),
    ],
)
def test_responses(mat_file, variables, options):
    data = tg.load(mat_file(**variables), **options)
    np.testing.assert_allclose(data.omega, OMEGA)
    np.testing.assert_allclose(data.values, H)


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({"f": OMEGA, "H": H}, {}, "frequency_unit"),
        ({"w": OMEGA, "mag": np.abs(H), "phase": np.angle(H)}, {}, "phase_unit"),
        ({"w": OMEGA, "w2": OMEGA**2, "H": H}, {}, "could be w, w2"),
        ({"w": OMEGA, "H1": H, "H2": H}, {}, "2 systems"),
        ({"w": OMEGA, "mag": np.abs(H)}, {}, "no system"),
        ({"a": 1.0, "b": 2.0}, {}, "no system"),
        ({**ABCD, "B": G.B[:3]}, {}, "B has shape"),
        ({**ABCD, "A": G.A * np.nan}, {}, "NaN"),
        ({**ABCD, "A": G.A * 1j}, {}, "complex"),
        ({**ABCD, "Ts": -2}, {}, "no period"),
    ],
)
def test_refusals(mat_file, variables, options, message):
    with pytest.raises(FileFormatError, match=message):
        tg.load(mat_file(**variables), **options)


def test_pickles_are_never_opened(tmp_path):
    np.savez(tmp_path / "aside.npz", **ABCD, notes=np.array({"a": 1}))
    assert "pickled: notes" in str(tg.inspect_file(tmp_path / "aside.npz"))
    np.savez(tmp_path / "needed.npz", **ABCD, E=np.array(sparse.eye_array(4)))
    with pytest.raises(FileFormatError, match="E as pickled"):
        tg.load(tmp_path / "needed.npz")


def write_set(folder, naming):
    for part, matrix in ABCD.items():
        name = naming.format(part)
        with (gzip.open if name.endswith(".gz") else open)(folder / name, "wb") as file:
            io.mmwrite(file, sparse.coo_array(matrix) if part == "A" else matrix, precision=17)


@pytest.mark.parametrize(
    "naming", ["{}.mtx", "rail_{}.mtx", "rail.{}", "rail.{}.mtx.gz", "{}_20.mtx", "rail{}.mtx"]
)
def test_matrix_market_sets(tmp_path, naming):
    write_set(tmp_path, naming)
    for path in (tmp_path, tmp_path / naming.format("C")):
        system = tg.load(path)
        assert system.is_sparse and relative_gap(system.response(OMEGA), H) < 1e-12


def test_a_folder_of_two_sets(tmp_path):
    write_set(tmp_path, "one_{}.mtx")
    write_set(tmp_path, "two_{}.mtx")
    with pytest.raises(FileFormatError, match="2 systems: one, two"):
        tg.load(tmp_path)
    assert "two_B.mtx" in tg.inspect_file(tmp_path, variable="two").notes[0]
    (tmp_path / "one_E.mtx").write_text("")
    with pytest.raises(FileFormatError, match=r"one_E\.mtx"):
        tg.load(tmp_path / "one_A.mtx")
