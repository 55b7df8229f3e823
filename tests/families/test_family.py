"""`ModelFamily` as a value: its sources, its errors, and how it is stored and converted."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import chebyshev
from scipy import io

import tangentia as tg
from support import DC3, ROOT, data_file, relative_gap
from tangentia.cli import main
from tangentia.errors import InputError, UnsupportedError
from tangentia.families import Basis, PolynomialFamily

OMEGA = np.geomspace(0.1, 30, 25)
RANGES = {"mass": (1, 4), "stiffness": (2, 9)}


def spring(mass, stiffness):
    A = [[0, 1], [-stiffness / mass, -0.4 / mass]]
    return tg.System(A, [[0], [1 / mass]], [[1, 0]], inputs="force", outputs="position")


def spring_response(mass, stiffness):
    return (1 / (stiffness + 0.4j * OMEGA - mass * OMEGA**2))[:, None, None]


@pytest.fixture(scope="module")
def fit():
    return tg.realise(tg.ModelFamily(spring, RANGES))


@given(st.floats(1, 4), st.floats(2, 9))
def test_matrices_with_shared_states_come_out_exact(fit, mass, stiffness):
    found = fit.system.at(mass=mass, stiffness=stiffness)
    assert relative_gap(found.response(OMEGA), spring_response(mass, stiffness)) < 1e-9
    assert (found.inputs, found.outputs) == (("force",), ("position",))


def test_the_variable_in_which_the_matrices_are_simplest_is_found(fit):
    assert fit.system.basis.variables == ("1/mass", "stiffness") and fit.system.basis.degree == 2
    assert fit.report.held_out.count(False) == 4 and fit.report.error < 1e-9


def test_a_name_may_hold_a_space():
    family = tg.ModelFamily.from_samples([spring(each, 2) for each in range(1, 6)], {"dry mass": range(1, 6)})
    assert tg.realise(family).system.basis.variables == ("1/dry mass",)


def test_the_flying_wing_is_exact_between_its_samples():
    whole = tg.load(data_file("aircraft/maewing1/geri_over_airspeed.mat"), parametric=True)
    (name,), points = whole.ranges, whole.samples[::8]
    few = tg.ModelFamily.from_samples(
        [whole.at(**each) for each in points], {name: [p[name] for p in points]}
    )
    fit = tg.realise(few).system
    for point in whole.samples[3::8]:
        assert relative_gap(fit.at(**point).A, whole.at(**point).A) < 1e-9


def test_a_crossing_is_where_routh_puts_it():
    # s³ + 2s² + 3s + k turns unstable at k = 6, where s² = −3.
    family = tg.ModelFamily(lambda k: ct.tf([1], [1, 2, 3, k]), {"k": (1, 10)})
    assert family.crossing() == pytest.approx((6, np.sqrt(3)), rel=1e-6)
    assert tg.ModelFamily(lambda k: tg.System(k, 1, 1), {"k": (1, 2)}).crossing() == (1, 0)
    assert tg.ModelFamily(spring, RANGES).crossing("stiffness", mass=2) is None


def test_pymor_models_go_both_ways(fit):
    parametric = fit.system.to_pymor()
    found = parametric.transfer_function.freq_resp(OMEGA, mu={"mass": 1.7, "stiffness": 3.3})
    assert relative_gap(found, spring_response(1.7, 3.3)) < 1e-9
    back = tg.ModelFamily(parametric, RANGES).at(mass=3.1, stiffness=8)
    assert relative_gap(back.response(OMEGA), spring_response(3.1, 8)) < 1e-9


def test_an_aircraft_is_a_family():
    from tangentia_aeroelastic import load_aircraft

    aircraft = load_aircraft(DC3)
    family = tg.ModelFamily(aircraft, {"speed": (70, 220), "density": 1.225})
    assert family.varying == ("speed",)
    assert np.array_equal(family.at(speed=100).A, aircraft.system(100, 1.225).A)


TWO = [spring(1, 2), spring(2, 2)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.at(mass=5, stiffness=3), "mass is 5, outside the family's range.*from 1 to 4"),
        (lambda f: f.at(mass=np.nan, stiffness=3), "outside the family's range"),
        (lambda f: f.at(mas=2, stiffness=3), "no parameter 'mas'. Did you mean 'mass'"),
        (lambda f: f.at(mass=2), "'stiffness' has no value"),
        (lambda f: tg.ModelFamily(spring, {"mass": (1, 2)}), "the model takes mass, stiffness"),
        (lambda f: tg.ModelFamily(spring, RANGES | {"mass": (4, 1)}), "low first"),
        (lambda f: tg.realise(f, variables=["exp(mass)"]), "nor a known function"),
        (lambda f: f.from_samples(TWO, {"mass": [1]}), "1 values, for 2 sources"),
        (lambda f: f.from_samples(TWO, {"mass": [1, 1]}), "Two sources are at mass=1"),
        (lambda f: f.from_samples(TWO, {"mass": [1, 2]}).at(mass=1.2), "no sample at mass=1.2"),
        (lambda f: tg.realise(f.from_samples(TWO, {"mass": [1, 2]}), degree=2), "too few.*degree 2"),
        (
            lambda f: f.from_samples([TWO[0], TWO[1].renamed(inputs="u")], {"m": [1, 2]}),
            "differ in their inputs",
        ),
        (lambda f: tg.realise(tg.ModelFamily(spring, {"mass": 1, "stiffness": 2})), "held fixed"),
        (lambda f: tg.reduce(f, 1, "tf-irka"), "takes one model, not a family"),
        (lambda f: tg.reduce(TWO[0], 1, "family-projection"), "takes a ModelFamily"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises((InputError, UnsupportedError), match=message):
        call(tg.ModelFamily(spring, RANGES))


@given(st.sampled_from(["q", "1/q", "sqrt(q)", "log(q)", "q^2"]), st.floats(2, 50))
def test_the_terms_are_chebyshev_polynomials_of_the_variable(variable, q):
    of = {"q": np.array, "1/q": np.reciprocal, "sqrt(q)": np.sqrt, "log(q)": np.log, "q^2": np.square}
    low, value, high = of[variable]([2.0, q, 50.0])
    expected = chebyshev.chebvander(2 * (value - low) / (high - low) - 1, 3)
    assert Basis.of({"q": (2, 50)}, [variable], 3).terms([{"q": q}]) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("suffix", ["tgn", "mat", "npz"])
def test_a_saved_family_opens_whole_and_so_does_version_1(fit, tmp_path, suffix):
    tg.save(fit, tmp_path / f"fit.{suffix}")
    for path in (tmp_path / f"fit.{suffix}", ROOT / f"tests/samples/family-v1.{suffix}"):
        stored = tg.load(path)
        assert isinstance(stored, PolynomialFamily) and stored.ranges == RANGES
        assert (stored.inputs, stored.outputs, stored.dt) == (("force",), ("position",), 0)
        assert relative_gap(stored.at(mass=3, stiffness=5).response(OMEGA), spring_response(3, 5)) < 1e-9


def test_an_archive_keeps_the_report_and_samples(fit, tmp_path):
    tg.save(fit, tmp_path / "fit.tgn")
    assert tg.inspect_file(tmp_path / "fit.tgn").value.report == fit.report
    assert (
        tg.inspect_file(ROOT / "tests/samples/family-v1.tgn").value.report.parameters.keys() == RANGES.keys()
    )
    tg.save(tg.ModelFamily.from_samples(TWO, {"mass": [1, 2]}), tmp_path / "samples.tgn")
    assert np.array_equal(tg.load(tmp_path / "samples.tgn").at(mass=2).A, TWO[1].A)


def test_the_formula_for_matlab_gives_the_member(fit, tmp_path):
    tg.save(fit, tmp_path / "fit.mat")
    stored = io.loadmat(tmp_path / "fit.mat")
    x = np.array([2 * (1 / 3 - 1) / (1 / 4 - 1) - 1, 2 * (5 - 2) / (9 - 2) - 1])
    T = np.cos(stored["Degree"] * np.arccos(x)).prod(axis=1)
    assert stored["Ak"] @ T == pytest.approx(spring(3, 5).A, abs=1e-9)


@pytest.fixture
def stack(tmp_path):
    values = np.linspace(2, 9, 6) + 1 / 3
    members = [spring(2, each) for each in values]
    path = tmp_path / "stack.npz"
    np.savez(path, A=[each.A for each in members], B=members[0].B, C=members[0].C, stiffness=values)
    return path


def test_a_stack_in_a_file_keeps_every_digit_of_its_parameter(stack):
    assert tg.load(stack, parametric=True).ranges == {"stiffness": (2 + 1 / 3, 9 + 1 / 3)}


def test_the_command_line_fits_samples_and_plots_a_family(stack, tmp_path):
    fitted, sampled, plot = (str(tmp_path / name) for name in ("fit.tgn", "law.c", "fit.png"))
    assert main(["fit", str(stack), "--parametric", "-o", fitted, "--plot", plot]) == 0
    assert relative_gap(tg.load(fitted).at(stiffness=4).response(OMEGA), spring_response(2, 4)) < 1e-9
    assert (
        main(["info", fitted, "--json"]) == main(["discretise", fitted, "--dt", "0.05", "-o", sampled]) == 0
    )
    assert "LAW_PARAMETERS 1" in (tmp_path / "law.h").read_text() and (tmp_path / "fit.png").stat().st_size


def test_a_pipeline_takes_a_family_as_one_or_member_by_member():
    family, chain = tg.ModelFamily(spring, RANGES | {"mass": 2}), tg.Pipeline([tg.Step("reduce", order=2)])
    found = chain.run(family).system.at(stiffness=4)
    assert relative_gap(found.response(OMEGA), spring_response(2, 4)) < 1e-8
    assert list(chain.run_family(family.from_samples(TWO, {"m": [1, 2]}), workers=1).results) == [
        "m=1",
        "m=2",
    ]


def test_the_plots_show_the_poles_the_crossing_and_the_gains():
    family = tg.ModelFamily(lambda c: ([c], [1, 1 - c, 4]), {"c": (0.2, 1.5)})
    frequency, damping = tg.report.plot_poles(family)
    values, ratios = damping.collections[0].get_offsets().T
    assert np.allclose(ratios, (1 - values) / 4) and np.allclose(
        frequency.collections[0].get_offsets()[:, 1], 2
    )
    assert damping.get_legend().get_texts()[0].get_text() == "unstable from c = 1, at 2 rad/s"
    values, gains = tg.report.plot_gains(family, frequency=0).lines[0].get_data()
    assert np.allclose(gains, np.divide(values, 4))


def test_the_figure_has_a_column_for_each_parameter(fit):
    figure = tg.report.family_figure(fit)
    assert [ax.get_xlabel() for ax in figure.axes[-2:]] == ["mass", "stiffness"]
    assert {error for line in figure.axes[-1].lines for error in line.get_ydata()} == set(fit.report.errors)


@pytest.mark.parametrize("axes", [(0, 1, 2, 3), (0, 2, 3, 1), (2, 3, 1, 0)])
def test_responses_may_be_stacked_as_numpy_or_matlab_would(tmp_path, axes):
    responses = np.array([spring_response(mass, 2) * [[1, 2], [3, 4], [5, 6]] for mass in range(1, 6)])
    np.savez(tmp_path / "h.npz", H=responses.transpose(axes), omega=OMEGA, mass=np.arange(1, 6))
    assert np.array_equal(tg.load(tmp_path / "h.npz", parametric=True).at(mass=3).values, responses[2])
