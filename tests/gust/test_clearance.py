"""Failures, unstable aircraft, wind tunnels, dive speeds, and what the report rests on."""

import hashlib
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tangentia as tg
import tangentia_gust as gust
from tangentia.errors import InputError
from tangentia.simulation import Loop
from tangentia_gust._study._checksums import of_files, of_system
from toy_wing import CERTIFICATION, CHANNELS, DAMPER, FLIGHT, plant, study

LIMITS = gust.Limits(sensitivity=None, position=10, rate=300)


def assert_peaks_are_true(result, model):
    outcome = result.envelope.cases["wing"]
    for name, peak in outcome.peaks.items():
        flown = Loop(model, result.controller).simulate(outcome.critical_gust(name), 1.5, step=2e-4)
        assert flown[name].max() == pytest.approx(peak.value, rel=3e-3)


@pytest.fixture(scope="module")
def failed():
    failures = gust.FailureCases(hard_over={"gyro": 1000}, jammed={"flap": 2}, allowed=1.5)
    return study(limits=LIMITS, failure_cases=failures).run(workers=1)


def test_an_oscillation_at_the_limits_finds_the_resonance(failed):
    found = failed.failure_loads["flap oscillating"]
    assert found.loads["root"] == pytest.approx(10 * 2e3 / (0.1 * math.sqrt(1 - 0.05**2)), rel=1e-3)
    assert found.frequencies["root"] == pytest.approx(15 * math.sqrt(1 - 2 * 0.05**2), rel=3e-3)
    assert "The worst failure is flap oscillating: " in failed.verdict and "judged" not in failed.verdict
    assert [limit.name for limit in failed.limits if not limit.met] == [
        "Worst failure, over the loads without a law"
    ]


def test_a_hard_over_runs_the_surface_to_its_stop_at_its_rate(failed):
    ramp = Loop(plant()).simulate({"flap": lambda time: np.minimum(300 * time, 10)}, 2.5)
    assert failed.failure_loads["gyro hard over"].loads["root"] == pytest.approx(ramp.peaks[0, 0], rel=0.01)


def test_a_jam_adds_its_step_to_the_loads_without_that_surface(failed):
    bare = failed.envelope.baseline["wing"]
    step = 2 * 2e3 * (1 + math.exp(-math.pi * 0.05 / math.sqrt(1 - 0.05**2)))
    found = failed.failure_loads["flap jammed"].loads["root"]
    assert found - max(bare.peaks["root"].value, bare.turbulence["root"]) == pytest.approx(step, rel=0.01)


def test_the_verdict_names_each_failure_that_it_does_not_judge():
    result = study(failure_cases=gust.FailureCases()).run(workers=1)
    assert list(result.failure_loads) == ["flap dead", "flap jammed"]
    assert "NOT judged: gyro hard over; flap oscillating." in result.verdict


@settings(max_examples=5)
@given(
    st.floats(0.02, 0.15), st.sampled_from([0.0, 0.01, 0.02]), st.sampled_from([0.0, 0.0137]), st.booleans()
)
def test_the_peaks_of_an_aircraft_that_flutters_without_its_law(growth, dt, delay, has_stabiliser):
    model, law = plant(15, -growth).delayed(inputs={"flap": delay}), tg.System.static(-0.25, dt=dt)
    stabiliser = 0.8 * law if has_stabiliser else None
    result = study(model, controller=law, dt=dt, stabiliser=stabiliser, rivals={"same": 1.1 * law}).run(
        workers=1
    )
    assert result.passed and result.stabilised == ("wing",)
    assert_peaks_are_true(result, model)
    assert (result.envelope.loads["root"].relief > 0.01) == has_stabiliser
    expected = CERTIFICATION.turbulence_intensity(FLIGHT) * gust.turbulence_response(
        Loop(model, stabiliser or law), 200
    )
    assert result.envelope.baseline["wing"].turbulence["root"] == pytest.approx(expected[0], rel=1e-3)


def test_a_law_is_designed_for_an_aircraft_that_diverges(tmp_path):
    # Its pole lies on the line along which the responses are transformed.
    bare = plant(3.2, 0.0, sign=-1)
    model = (np.vstack([np.eye(4, 5), [1e-3, 0, 0, 0, 0.3]]) * bare).renamed(
        inputs=bare.inputs, outputs=bare.outputs
    )
    result = study(
        model, controller=None, limits=gust.Limits(relief={"root": 0.2}, rate=300, sensitivity=3)
    ).run(workers=1)
    assert result.passed and "designed for stability alone" in result.verdict
    assert "The worst failure is flap dead: the loop is unstable" in result.verdict
    assert_peaks_are_true(result, model)
    assert "UNSTABLE in 1 case</td>" in result.write(tmp_path).read_text(encoding="utf-8")
    assert "law off,root,inf" in (tmp_path / "failures.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "changes",
    [
        {
            "certification": replace(
                CERTIFICATION, shortest_gradient_m=0.5, longest_gradient_m=6, gust_m_s=1.5
            )
        },
        {"gradients": [0.5, 2]},
    ],
)
def test_the_critical_gust_of_a_wind_tunnel_model_is_below_nine_metres(changes):
    flight, model = gust.FlightPoint(altitude_m=0, true_airspeed_m_s=25), plant(40.0)
    model = model[[4, 1, 2, 3, 4], :].renamed(outputs=model.outputs)  # a load that long gusts hardly move
    result = study(cases={"wing": gust.Case(model=model, flight=flight)}, **changes).run(workers=1)
    gusts = result.study.certification.gusts(flight, np.geomspace(0.5, 6, 60), both_signs=False)
    peaks, found = Loop(model).simulate(gusts, 1.0).peaks[:, 0], result.envelope.loads["root"].without
    assert found.value == pytest.approx(peaks.max(), rel=2e-3)
    assert found.gradient_m == pytest.approx(gusts[peaks.argmax()].gradient_m, rel=0.05)
    by_the_rule = CERTIFICATION.gusts(flight)[0].amplitude_m_s * (6 / 9) ** (1 / 6)
    assert gusts[-1].amplitude_m_s == pytest.approx(result.study.certification.gust_m_s or by_the_rule)


def test_turbulence_falls_linearly_from_the_cruise_to_the_dive_speed():
    limited = replace(CERTIFICATION, cruise_eas_m_s=150, dive_eas_m_s=190, cruise_mach=0.8, dive_mach=0.9)
    # Sound travels at 295.07 m/s above 11 km, where the Mach numbers are the slower.
    for altitude, speeds in (
        (0, [140, 150, 160, 190, 200]),
        (12000, 295.07 * np.array([0.7, 0.8, 0.825, 0.901, 1])),
    ):
        flights = [gust.FlightPoint(altitude_m=altitude, true_airspeed_m_s=each) for each in speeds]
        for figure, fractions in (
            (gust.Certification.turbulence_intensity, [1, 1, 0.875, 0.5, 0.5]),
            (lambda rule, flight: rule.gusts(flight)[0].amplitude_m_s, [1, 1, 1, 0.5, 0.5]),
        ):
            found = [figure(limited, each) / figure(CERTIFICATION, each) for each in flights]
            assert found == pytest.approx(fractions, abs=1e-4)
    with pytest.raises(InputError, match="higher dive_mach"):
        replace(CERTIFICATION, cruise_mach=0.8)


def test_an_equiprobable_case_sizes_the_sum_or_the_difference_of_two_loads(failed):
    limits = failed.envelope.cases["wing"].turbulence
    paired = [each for each in failed.sizing_cases if each.partner]
    assert [(each.load, each.partner, each.opposed) for each in paired] == [
        ("root", "twist", False),
        ("root", "twist", True),
    ]
    for each, sign in zip(paired, (1, -1), strict=True):
        mix = np.array([[1 / limits["root"], sign / limits["twist"], 0, 0, 0], [0, 0, 0, 0, 1]])
        stress = gust.turbulence_response(Loop(mix * plant(), DAMPER), 200)[0]
        found = mix[0, :2] @ [each.increments[name] for name in CHANNELS.loads]
        assert found == pytest.approx(CERTIFICATION.turbulence_intensity(FLIGHT) * stress, rel=1e-3)


def test_checksums_tell_files_and_models_apart(tmp_path):
    paths = [tmp_path / folder / "model.mat" for folder in ("light", "heavy")]
    for path in paths:
        path.parent.mkdir()
        path.write_text(path.parent.name)
    expected = {f"{name}/model.mat": hashlib.sha256(name.encode()).hexdigest() for name in ("light", "heavy")}
    assert of_files([*paths, paths[0]]) == expected
    models = plant(), plant(), plant(delay=0.01), plant(delay=0.02), plant(gain=1 + 1e-15)
    assert len(set(map(of_system, models))) == 4


def test_a_hard_over_is_flown_until_its_loads_have_settled():
    slow = tg.System(-0.05, 0.05, -0.3, -0.1)
    failures = gust.FailureCases(hard_over={"gyro": 50}, jammed=False, oscillating=False)
    result = study(controller=slow, dt=0.0, failure_cases=failures).run(workers=1)
    assert result.failure_loads["gyro hard over"].loads["root"] == pytest.approx(50 * 0.4 * 2000, rel=0.01)


@pytest.mark.parametrize("dt", [0.0, 0.02])
def test_an_integrator_runs_its_surface_to_the_stop_and_destabilises_no_dead_one(dt):
    law = tg.System(float(dt > 0), dt or 1.0, -0.2, -0.02, dt=dt)
    channels = replace(CHANNELS, measurements=["twist"])
    model = np.diag([1, 1e-3, 1, 1, 1]) * plant()
    options = {"limits": gust.Limits(position=10, rate=100, sensitivity=None), "channels": channels, "dt": dt}
    failures = gust.FailureCases(hard_over={"twist": 50}, jammed=False, oscillating=False)
    result = study(model, controller=law, failure_cases=failures, **options).run(workers=1)
    assert result.failure_loads["flap dead"].ratio == pytest.approx(1, abs=0.01)
    assert 10 * 2000 <= result.failure_loads["twist hard over"].loads["root"] < 1.6 * 10 * 2000
