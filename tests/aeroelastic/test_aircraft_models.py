import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tangentia as tg
from aeroelastic import a_bar, errors_against_tables, peak_errors
from sections import DENSITY, FINE, SEVEN, B, K, M, exact_gust_response, gust_forces, motion_forces, section
from support import relative_gap
from tangentia.errors import AccuracyWarning, InputError
from tangentia_aeroelastic import Aircraft, Sensor
from tangentia_aeroelastic._model._state_space import pade

OMEGA = np.linspace(0.5, 70, 140)


def jones(k):
    """A lag function with two poles."""
    return 1 - 0.165 * 1j * k / (1j * k + 0.0455) - 0.335 * 1j * k / (1j * k + 0.3)


def test_source_and_model_give_each_sensor_of_the_exact_section(wing):
    s, (plunge, pitch) = 1j * OMEGA, exact_gust_response(OMEGA, 40).T
    vane = pitch - s * plunge / 40 + np.exp(-s * (1 + B) / 40) / 40
    exact = np.array([plunge, pitch, s * pitch, 2 * s**2 * plunge, vane])
    for model, tolerance in ((wing.source(40, DENSITY), 1e-4), (wing.system(40, DENSITY), 6e-3)):
        assert (model.inputs, model.outputs) == (("gust", "flap"), wing.outputs)
        assert max(map(relative_gap, model.response(OMEGA)[:, :, 0].T, exact)) < tolerance


def test_steady_forces_are_exact_and_only_true_flutter_is_unstable(wing):
    q = DENSITY * 40**2 / 2
    steady = np.linalg.solve(K - q * motion_forces(0).real, q / 40 * gust_forces(0).real)
    system = wing.system(40, DENSITY)
    assert system.response(0)[0, :2, :1] == pytest.approx(steady, rel=1e-9)
    assert system.E is None
    assert [wing.system(speed, DENSITY).is_stable() for speed in (0.5, 5, 54, 55.2)] == [True] * 3 + [False]


def test_reported_error_is_the_one_measured(wing):
    result, source = wing.fit().realise(45, 1.0), wing.source(45, 1.0)
    omega = np.linspace(*result.report.band, 3000)
    wanted = source.response(omega)
    errors = np.abs(result.system.response(omega) - wanted).max(axis=0) / np.abs(wanted).max(axis=0)
    assert result.report.error == pytest.approx(errors.max(), rel=0.2)
    assert wing.fit() is wing.fit() and "between them" in repr(wing.fit())


def test_seven_tables_from_just_above_zero_are_enough():
    system = Aircraft(**section(SEVEN)).system(40, DENSITY)
    assert relative_gap(system.response(OMEGA)[:, :, 0], exact_gust_response(OMEGA, 40)) < 0.01


@pytest.mark.parametrize("options", [{"method": "loewner"}, {"method": "roger", "lags": [0.0455, 0.3]}])
def test_rational_forces_are_recovered(options):
    aircraft = Aircraft(**section(lag=jones, Qhg=None, Qhc=None))
    fit = aircraft.fit(**options)
    s, q = 3 + 20j, DENSITY * 40**2 / 2
    exact = np.linalg.inv(s**2 * M + K - q * motion_forces(s * B / 40j, lag=jones))
    assert aircraft.inputs == ("force_plunge", "force_pitch")
    assert relative_gap(fit.system(40, DENSITY).evaluate(s)[0], exact) < 1e-3
    assert fit.report.order <= 4


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.001]))
def test_a_free_section_keeps_its_roots_at_zero_in_any_coordinates(seed, first):
    rng = np.random.default_rng(seed)
    T = (np.eye(2) + rng.uniform(-0.4, 0.4, (2, 2))) * 10 ** rng.uniform(-2, 2, 2)
    plain = section(np.append(first, FINE[1:]), axis=-0.8, lag=jones, Qhg=None)
    aircraft = Aircraft(
        **plain
        | {"Mhh": T.T @ M @ T, "Khh": 0 * K, "Qhc": np.einsum("ai,ack->ick", T, plain["Qhc"])}
        | {"Qhh": np.einsum("ai,abk,bj->ijk", T, plain["Qhh"], T)},
        sensors={
            "alpha": Sensor(pitch=T[1], heave=T[0]),
            "rate": Sensor(rate=T[1]),
            "z": Sensor(displacement=T[0]),
        },
    )
    system = aircraft.fit("roger", lags=[0.0455, 0.3, 0.9]).system(40, DENSITY)
    assert (system.poles() == 0).sum() == 2 and system.stability() == "marginal"
    assert system[["alpha", "rate"], :].pruned().is_stable()
    found, wanted = (each.response(OMEGA)[:, :, 0].T for each in (system, aircraft.source(40, DENSITY)))
    assert max(map(relative_gap, found, wanted)) < 0.02


@pytest.mark.parametrize("turn", [0.1, 3.0, 40.0, 150.0])
def test_pade_stands_for_its_delay(turn):
    omega, lag = np.linspace(0, 10, 200), pade(turn / 10, 10.0)
    assert lag.is_stable()
    assert np.abs(lag.response(omega).ravel() - np.exp(-0.1j * turn * omega)).max() < 1e-3


def test_source_refuses_what_the_tables_do_not_hold(wing):
    source = wing.source(40, DENSITY)
    assert source.band == (0, 3 * 40 / B)
    assert source.response(-7.0) == pytest.approx(source.response(7.0).conj())
    with pytest.raises(InputError, match=r"outside the tables.*0 to 240"):
        source.response(241)
    with pytest.raises(InputError, match="imaginary axis"):
        source.evaluate(1 + 1j)
    with pytest.warns(AccuracyWarning, match="steady forces are a guess"):
        late = Aircraft(**section(np.linspace(0.3, 2, 7)))
    with pytest.raises(InputError, match="outside the tables"):
        late.source(40, DENSITY).response(1.0)


def test_a_gust_that_arrives_before_its_input_is_named():
    aircraft = Aircraft(**section(gust_lead=0.0))
    with pytest.warns(AccuracyWarning, match="gust_lead"):
        assert not aircraft.fit("roger", lags=[0.01, 0.05, 0.2, 0.8]).report.converged


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Khh": np.eye(3)}, "2×2"),
        ({"Khh": K * (1 + 0.02j)}, "damping_ratio"),
        ({"Mhh": -M}, "positive definite"),
        ({"Qhh": np.ones((2, 2, 40))}, "not 41 tables"),
        ({"k": 0 * FINE}, "distinct"),
        ({"b_ref": 0}, "b_ref"),
        ({"Qhg": np.full((2, 41), np.nan)}, "NaN"),
        ({"Qlh": np.ones((1, 2, 41)), "Mlh": [0, 0]}, "lack Qlg, Qlc"),
        ({"control_names": ["gust"]}, "twice"),
        ({"modes": ["roll"]}, "no mode 'roll'"),
        ({"sensors": {"a": {"speed": [1, 0]}}}, "no 'speed'"),
        ({"sensors": {"a": {"pitch": [0, 1], "heave": [1, 0]}}}, "distance"),
        ({"sensors": {"a": {"pitch": [0, 1], "heave": [1, 0], "distance": -2}}}, "gust_lead=2"),
    ],
)
def test_bad_variables_are_named(change, message):
    with pytest.raises(InputError, match=message):
        Aircraft(**section(**change))


def test_dc3_agrees_with_loads_kernel(dc3, loads_kernel):
    for point in loads_kernel["points"][:4]:
        speed, system = point["speed"], dc3.system(point["speed"], point["density"])
        assert (peak_errors(system, point) < [0.05, 0.03, 0.03, 0.03]).all()
        assert a_bar(system, speed, 3 * speed / 1.754) == pytest.approx(point["a_bar"], rel=0.01)
    assert system.order < 170 and (system.poles() == 0).sum() == 5
    watched = system[[*dc3.outputs[:21], "alpha", "lift"], :].pruned()
    assert watched.is_stable()
    # The aircraft comes to ride with a steady gust.
    gains = np.abs(watched.response([0, 3.0])[:, :21, 0])
    assert (gains[0] < 1e-3 * gains[1]).all()


def test_dc3_agrees_with_its_tables_elsewhere(dc3):
    errors = errors_against_tables(dc3, dc3.system(130, 0.8), 130, 0.8)
    assert (errors < [0.05, 0.03, 0.03, 0.03, 0.01]).all()
    assert [dc3.system(speed, 1.225).stability() for speed in (10, 30, 195, 205)] == ["marginal"] * 3 + [
        "unstable"
    ]
    with pytest.raises(InputError, match="no steady response"):
        dc3.source(70, 1.225).response(0)
    assert isinstance(dc3.system(70, 0.0), tg.System)


@pytest.mark.parametrize("together", [False, True])
def test_uncertain_modes_are_those_of_the_structure_before_the_air_acts(together):
    variables = {
        **section(SEVEN),
        "Mhh": [19.0, 2.0],
        "Khh": [9e3, 4e3],
        "Dhh": [20.0, 5.0],
        "gust_lead": 0.5,
    }
    fit = Aircraft(**variables).fit("loewner", tolerance=0.01)
    model = fit.uncertain_system(30, 1.2, frequency=(0.8, 1.2), damping=(0.5, 1), together=together)
    f, d = (
        (np.array([0.85, 0.85]), np.array([0.6, 0.6])) if together else np.array([[0.85, 1.15], [0.6, 0.9]])
    )
    values = {
        f"mode {kind}" + f" {index + 1}" * (not together): factors[index]
        for kind, factors in (("frequency", f), ("damping", d))
        for index in range(2)
    }
    changed = Aircraft(**variables | {"Khh": f**2 * variables["Khh"], "Dhh": f * d * variables["Dhh"]})
    omega = np.linspace(5, 55, 30)
    wanted = changed.source(30, 1.2).response(omega)
    assert relative_gap(model.at(values).response(omega), wanted) < 0.02
    assert relative_gap(fit.system(30, 1.2).response(omega), wanted) > 0.2
