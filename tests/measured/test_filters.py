from dataclasses import dataclass

import numpy as np
import pytest

import tangentia as tg
from support import data_file
from tangentia.errors import InputError
from tangentia.synthesis import PID, Filter, FixedOrder, Gain, LeadLag, LowPass, Notch, Sensitivity, Structure

FILTERS = [Notch(frequency_hz=(2, 9)), LeadLag(zero_hz=(1, 4), pole_hz=8), LowPass(frequency_hz=(10, 30))]
GOALS = [Gain(inputs=0, outputs=0, weight=tg.System(-0.01, 1, 1)), Sensitivity(limit=2, hard=True)]


def by_hand(settings, s):
    pid, notch = settings["PID"], settings["notch"]
    zero = 2 * np.pi * notch["frequency_hz"]
    x, y, damping = s / zero, s / (zero * notch["skew"]), notch["damping"]
    gain = pid["Kp"] + pid["Ki"] / s + pid["Kd"] * s / (pid["Tf"] * s + 1)
    return gain * (x**2 + 2 * notch["depth"] * damping * x + 1) / (y**2 + 2 * damping * y + 1)


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize("controls", [1, 2])
def test_gradients_and_parameters_pass_through_the_filters(dt, controls):
    template = FixedOrder(filters=FILTERS, after=tg.System(-0.5, 1, 1, 1, dt=dt)).template(2, controls, 1, dt)
    rng = np.random.default_rng(0)
    x, step = rng.uniform(-1, 1, (2, template.free.sum() + template.n_angles))

    def matrix(x):
        law = template.controller(x)
        return np.block([[law.A, law.B], [law.C, law.D]])

    weights = rng.normal(size=matrix(x).shape)
    slope = (weights * (matrix(x + 1e-6 * step) - matrix(x - 1e-6 * step))).sum() / 2e-6
    assert template.parameter_gradients(weights[None], x)[0] @ step == pytest.approx(slope, rel=1e-6)
    assert np.allclose(template.parameters(template.controller(x)), x)


@pytest.mark.parametrize("dt", [0, 0.01])
def test_a_symmetric_notch_has_its_depth_at_its_frequency(dt):
    template = FixedOrder(filters=Notch(frequency_hz=30, damping=0.3, depth=0.1, skew=1)).template(
        1, 1, 0, dt
    )
    assert np.allclose(template.controller(np.ones(1)).response([0, 60 * np.pi]).ravel(), [1, 0.1])


def test_a_tuned_notch_is_what_the_report_says_and_can_be_refined(tmp_path):
    plant = (tg.as_system(([1], [1, 0, 0])) + tg.as_system(([-1], [1, 0.2, 400]))) * tg.System(-30, 30, 1)
    structure = Structure.from_table(
        {"kind": "pid", "filters": [{"kind": "notch", "frequency_hz": [2, 5], "skew": 1}]}
    )
    options = {"goals": GOALS, "structure": structure, "tolerance": 1e-2, "gentle": 0}
    design = tg.synthesise(plant, 1, 1, 2, starts=2, **options)
    settings, s = design.report.settings, 1j * np.geomspace(0.1, 100, 20)
    assert np.allclose(design.system.evaluate(s).ravel(), by_hand(settings, s))
    assert settings["notch"]["frequency_hz"] == pytest.approx(20 / (2 * np.pi), rel=0.15) and " Hz" in repr(
        design
    )
    assert structure.gains(design)["Kp"].item() == pytest.approx(settings["PID"]["Kp"])
    assert (
        tg.synthesise(plant, 1, 1, 2, start=design, starts=1, **options).report.gamma
        <= design.report.gamma * 1.001
    )
    tg.save(design, tmp_path / "design.tgn")
    assert tg.inspect_file(tmp_path / "design.tgn").value.report.settings == settings


def test_a_filter_of_ones_own_stays_within_its_bounds():
    @dataclass(frozen=True, kw_only=True)
    class Lag(Filter):
        kind = "lag"
        seconds: tuple[float, float]

        def polynomials(self, values):
            return [1], [values["seconds"], 1]

    structure = PID(terms="pi", filters=Lag(seconds=(0.2, 1)))
    design = tg.synthesise(
        tg.as_system(([1], [1, 2, 1])), 1, 1, 1, goals=GOALS, structure=structure, starts=1
    )
    assert 0.2 <= design.report.settings["lag"]["seconds"] < 0.201


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Notch(frequency_hz=(9, 2)), "low, high"),
        (lambda: Notch(frequency_hz=5, depth=0), "above 0"),
        (lambda: PID(filters=tg.System(-1, 1, 1)), "no filter"),
        (lambda: PID(filters={"kind": "notch", "hz": 3}), "takes frequency_hz"),
        (lambda: PID(filters=Notch(frequency_hz=(5, 60))).template(1, 1, 2, 0.01), "Nyquist"),
    ],
)
def test_bad_filters_are_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_a_pid_with_a_notch_meets_its_limit_on_the_measured_stage():
    data = tg.load(data_file("matlab/fditools_20160829_ident.mat"), variable="frf.Pp")[0, 0]
    structure = PID(filters=Notch(frequency_hz=(70, 110)))
    design = tg.synthesise(data, 1, 1, 2, goals=GOALS, structure=structure, starts=2, tolerance=1e-2)
    s, G = 1j * data.omega, data.values.ravel()
    S = 1 / (1 - G * by_hand(design.report.settings, s))
    assert np.abs(S).max() <= 2 and np.abs(G * S / (s + 0.01)).max() < 2.1e-6
    assert tg.realise(data, "stable-fit").system.feedback(design.system, 1).is_stable()


@pytest.mark.parametrize("base", [Structure, FixedOrder])
def test_a_structure_of_ones_own_may_have_fields_called_filters_and_settings(base):
    @dataclass(frozen=True, kw_only=True)
    class Own(base):
        filters: int = 2
        settings: str = "fast"

        def entries(self, pattern, order, dt):
            return FixedOrder().entries(pattern, order, dt)

    design = tg.synthesise(tg.System(-1, 1, 1), 1, 1, 0, goals=GOALS[1], structure=Own(), starts=1)
    assert design.report.feasible and design.system.order == 0 and Own().filters == 2
