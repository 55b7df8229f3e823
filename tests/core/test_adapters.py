import subprocess
import sys

import control
import numpy as np
import pytest
from pymor.models.iosys import LinearDelayModel, LTIModel, SecondOrderModel
from pymor.models.transfer_function import TransferFunction
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ProjectionParameterFunctional
from scipy import signal

import tangentia as tg
import tangentia.control as tgc
import tangentia.pymor as tgp
from support import random_system, relative_gap
from tangentia.errors import InputError

POINTS = 0.1 + 1j * np.geomspace(0.1, 10, 9)


def agrees_with_pymor(source, model, mu=None):
    function = getattr(model, "transfer_function", model)
    return (
        relative_gap(source.evaluate(POINTS), np.array([function.eval_tf(s, mu=mu) for s in POINTS])) < 1e-10
    )


@pytest.mark.parametrize("dt", [0.0, 0.1])
@pytest.mark.parametrize("export", ["to_control", "to_pymor", "to_scipy"])
def test_round_trip(export, dt):
    system = random_system(0, 5, 2, 3, dt=dt, feedthrough=True)
    back = tg.as_system(getattr(system, export)())
    assert back.dt == dt
    np.testing.assert_array_equal(back.evaluate(POINTS), system.evaluate(POINTS))


def test_mimo_transfer_function_with_shared_poles_and_an_improper_entry():
    theirs = control.tf([[[1], [2]], [[3, 0, 1], [0]]], [[[1, 1], [1, 1]], [[1, 2], [1]]], inputs=["a", "b"])
    ours = tg.as_system(theirs)
    assert relative_gap(ours.evaluate(POINTS), theirs(POINTS).transpose(2, 0, 1)) < 1e-12
    np.testing.assert_allclose(np.sort(ours.poles().real), [-2, -1])
    assert ours.inputs == ("a", "b")


@pytest.mark.parametrize("given", [signal.lti([-2], [-1, -3], 1e-15), ([1e-15, 2e-15], [1, 4, 3])])
def test_tiny_coefficients_are_not_dropped(given):
    exact = 1e-15 * (POINTS + 2) / (POINTS + 1) / (POINTS + 3)
    np.testing.assert_allclose(tg.as_system(given).evaluate(POINTS).ravel(), exact, rtol=1e-12)


def test_frequency_response_data_keep_layout_period_and_labels():
    system, omega = random_system(0, 4, 2, 3, dt=0.1).renamed(outputs=["p", "q"]), np.array([1.0, 2.0, 5.0])
    data = tg.as_source(control.frd(system.to_control(), omega))
    assert relative_gap(data.values, system.response(omega)) < 1e-12
    back = data.to_control()
    assert (back.dt, back.output_labels, back.complex.shape) == (0.1, ["p", "q"], (2, 3, 3))


def test_unstated_period_is_asked_for_only_where_it_matters():
    model = control.ss(np.diag([0.5, 0.2, -0.1]), np.ones((3, 1)), np.ones((1, 3)), 0, True)
    assert tgc.reduce(model, 2).dt is True
    with pytest.raises(InputError, match="states none"):
        tg.reduce(model, 2, "balanced", band=(0, 1))
    assert tg.as_system(model, dt=0.2).dt == 0.2
    with pytest.raises(InputError, match="dt=None"):
        tg.as_system(control.ss(-1, 1, 1, 0, None))


def test_source_of_ones_own_needs_only_evaluate():
    class Lag(tg.FrequencyDataSource):
        def __init__(self, rate):
            self.rate = rate

        def evaluate(self, points):
            return (1 / (points + self.rate))[:, None, None]

    assert tg.realise(Lag(3.0)).system.poles() == pytest.approx([-3])


def test_dots_in_names_are_made_acceptable_to_python_control():
    assert tg.System(-1, 1, 1, inputs="wing.root").to_control().input_labels == ["wing_root"]


def test_second_order_delay_and_function_models():
    G, operator = random_system(0, 4), NumpyMatrixOperator
    second = SecondOrderModel.from_matrices(
        2 * np.eye(4), np.eye(4), G.A @ G.A.T, G.B.copy(), G.C.copy(), Cv=2 * G.C
    )
    delayed = LinearDelayModel(
        operator(G.A.copy()),
        (operator(-0.1 * np.eye(4)),),
        (0.3,),
        operator(G.B.copy()),
        operator(G.C.copy()),
    )
    function = TransferFunction(1, 2, lambda s: np.array([[np.exp(-s)], [1 / s]]))
    assert agrees_with_pymor(tg.as_system(second), second)
    assert isinstance(tg.as_source(delayed), tg.DelaySystem)
    assert agrees_with_pymor(tg.as_source(delayed), delayed)
    assert agrees_with_pymor(tg.as_source(function), function)
    assert agrees_with_pymor(tg.as_source(delayed), tg.as_source(delayed).to_pymor())


def test_parametric_model_needs_its_mu():
    plain = random_system(0, 6).to_pymor()
    model = plain.with_(A=plain.A * ProjectionParameterFunctional("speed"))
    assert agrees_with_pymor(tg.as_system(model, mu=2.0), model, model.parameters.parse(2.0))
    with pytest.raises(InputError, match="speed"):
        tg.as_system(model)
    with pytest.raises(InputError, match="does not fit"):
        tg.as_system(model, mu={"mass": 1.0})
    assert tgp.IRKAReductor(model, mu={"speed": 2.0}).reduce(3).order == 3


class MatrixFree(Operator):
    """A diagonal operator that can be applied, combined and inverted, but shows no matrix."""

    linear = True

    def __init__(self, diagonal):
        self.diagonal = diagonal
        self.source = self.range = NumpyMatrixOperator(np.diag(diagonal)).source

    def apply(self, U, mu=None):
        return self.range.from_numpy(self.diagonal[:, None] * U.to_numpy())

    apply_adjoint = apply

    def _assemble_lincomb(self, operators, coefficients, identity_shift=0.0, **_):
        return MatrixFree(
            sum(c * each.diagonal for c, each in zip(coefficients, operators, strict=True)) + identity_shift
        )

    def _apply_inverse(self, V, mu=None, initial_guess=None):
        return self.source.from_numpy(V.to_numpy() / self.diagonal[:, None]), {}


def test_operator_without_a_matrix_is_reduced_through_its_own_solves():
    rates = np.geomspace(1, 100, 150)
    explicit = tg.System(np.diag(-rates), np.ones(150), np.ones(150))
    model = LTIModel(
        MatrixFree(-rates), NumpyMatrixOperator(np.ones((150, 1))), NumpyMatrixOperator(np.ones((1, 150)))
    )
    assert isinstance(tg.as_source(model), tg.FunctionSource)
    reduced = tgp.TFIRKAReductor(model).reduce(4)
    assert isinstance(reduced, LTIModel)
    error = tg.h2_norm(explicit - tg.as_system(reduced)) / tg.h2_norm(explicit)
    assert error == pytest.approx(tg.reduce(explicit, 4).report.error, rel=1e-3)


@pytest.mark.parametrize("name", [name for name in tgp.__all__ if name.endswith("Reductor")])
def test_pymor_facade_returns_lti_models(name):
    model = random_system(0, 8).to_pymor()
    reduced = getattr(tgp, name)(model).reduce(6)
    assert isinstance(reduced, LTIModel)
    assert reduced.order == 6
    assert tg.linf_norm(tg.as_system(model) - tg.as_system(reduced)) < 0.5 * tg.linf_norm(model)


def test_control_facade_keeps_labels():
    system = random_system(0, 4).renamed(inputs=["a", "b"], outputs=["c", "d"]).to_control()
    data = control.frd(system, np.geomspace(0.1, 30, 60))
    sampled = tgc.c2d(system, 0.1, "bilinear", prewarp_frequency=2.0)
    for result in (tgc.reduce(system, 2), tgc.stabilise(system), tgc.fitfrd(data), sampled):
        assert isinstance(result, control.StateSpace)
        assert (result.input_labels, result.output_labels) == (["a", "b"], ["c", "d"])
    theirs = control.c2d(system, 0.1, "bilinear", prewarp_frequency=2.0)
    assert relative_gap(sampled(POINTS), theirs(POINTS)) < 1e-10


def test_fitfrd_weights_follow_unsorted_frequencies():
    omega = np.geomspace(30, 0.1, 40)
    values = 1 / (1j * omega + 1) + (omega > 10)
    fitted = tgc.fitfrd(control.frd(values, omega), 1, weights=omega <= 10)
    assert fitted.poles()[0] == pytest.approx(-1)


def test_other_libraries_are_imported_only_when_used():
    script = (
        "import sys, tangentia as tg; tg.Pipeline([('irka', {'order': 1})]).run(([1, 3], [1, 3, 2]));"
        "print([name for name in ('control', 'pymor', 'matplotlib', 'slycot') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("form", ["ss", "tf", "zpk"])
def test_the_tuples_of_cont2discrete_are_discrete(form, order):
    lag = signal.lti([], -np.arange(1.0, order + 1), 1.0)
    parts = {"ss": signal.tf2ss, "tf": lambda *both: both, "zpk": signal.tf2zpk}[form](
        lag.to_tf().num, lag.to_tf().den
    )
    system = tg.as_system(signal.cont2discrete(parts, 0.1, "bilinear"))
    s = 20 * (2 - 1) / (2 + 1)
    assert system.dt == 0.1 and system.evaluate(2).item() == pytest.approx(1 / np.prod(s - lag.poles))


def test_a_fifth_number_after_four_is_ambiguous():
    with pytest.warns(tg.TangentiaWarning, match="taken for E"):
        assert tg.as_system((-1, 1, 1, 0, 2)).E.item() == 2


def test_a_channel_of_python_control_taken_twice():
    G = control.ss(-1, [[1, 2]], [[1], [3]], 0, outputs=["a", "b"])
    twice = tg.as_system(G[[1, 1], :])
    assert len(set(twice.outputs)) == 2
    np.testing.assert_allclose(twice.evaluate(0)[0], [[3, 6], [3, 6]])


@pytest.mark.parametrize("parts", [([1], [1, -0.5], 0.1), ([0.2], [0.5], 2, 0.1)])
def test_lists_that_could_end_with_a_period_are_not_matrices_in_silence(parts):
    with pytest.warns(tg.TangentiaWarning, match="matrices of one state"):
        assert tg.as_system(parts).A.item() == parts[0][0]


def test_lists_of_roots_with_a_period_are_discrete():
    system = tg.as_system(([0.1, 0.2], [0.5, 0.6], 2, 0.1))
    assert system.dt == 0.1 and system.evaluate(1).item() == pytest.approx(2 * 0.9 * 0.8 / (0.5 * 0.4))
