"""Studies over a box of uncertainty, against the same wing built by hand at each point."""

import csv
import itertools
from dataclasses import dataclass, replace

import numpy as np
import pytest

import tangentia as tg
import tangentia_gust as gust
from support import relative_gap
from tangentia.errors import FileFormatError, InputError
from tangentia.robust import uncertain_modes
from tangentia.simulation import Loop
from toy_wing import CHANNELS, DAMPER, FLIGHT, airframe, plant, study

STUDY = """
version = 1
steps = []
duration = 2.5
controller = "law.mat"
limits = { relief = { root = 0.14 }, rate = 200, sensitivity = 2 }
failure_cases = { hard_over = { gyro = 5 }, jammed = { flap = 2 }, oscillating = false }
flight = { altitude_m = 3000, true_airspeed_m_s = 200 }

[certification]
max_altitude_m = 13700
max_takeoff_mass_kg = 18300
max_landing_mass_kg = 16000
max_zero_fuel_mass_kg = 12300

[channels]
gust = "gust"
controls = ["flap"]
measurements = ["gyro"]
stations = { root = 0.0 }
other_loads = ["twist"]
positions = ["flap_position"]
rates = ["flap_rate"]

[cases.wing.model]
path = "wing.mat"
actuators = { frequency = 120, damping = 0.8, surfaces = { flap = ["angle"] } }

[uncertainty]
frequency = [0.8, 1.2]
damping = [0.5, 1]
gain = [0.8, 1.2]
added_delay = 0.02
"""
LOOP_BOX = gust.Uncertainty(gain=(0.8, 1.2), added_delay=0.02)


def study_file(folder, text=STUDY):
    tg.save(airframe(), folder / "wing.mat")
    tg.save(DAMPER, folder / "law.mat")
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def by_hand(values):
    return plant(
        15 * values.get("mode frequency 1", 1),
        0.05 * values.get("mode damping 1", 1),
        gain=values["gain of flap"],
        delay=values["added delay"],
    )


@pytest.fixture(scope="module")
def verified(tmp_path_factory):
    return gust.load_study(study_file(tmp_path_factory.mktemp("box"))).run(workers=1)


def test_the_box_changes_the_airframe_and_not_its_actuators(verified):
    box = verified.study.uncertainty.plant(verified.study.cases["wing"], CHANNELS)
    values = {"mode frequency 1": 0.85, "mode damping 1": 0.6, "gain of flap": 1.1, "added delay": 0.013}
    assert {block.name for block in box.blocks} == set(values)
    omega = np.geomspace(1, 300, 20)
    assert relative_gap(box.at(values).response(omega), by_hand(values).response(omega)) < 1e-9


def test_no_point_of_a_grid_is_worse_than_the_search(verified):
    ranges = {"mode frequency 1": (0.8, 1, 1.2), "mode damping 1": (0.5, 1), "gain of flap": (0.8, 1.2)}
    points = [
        dict(zip([*ranges, "added delay"], each, strict=True))
        for each in itertools.product(*ranges.values(), (0, 0.02))
    ]
    cases = {str(each): gust.Case(model=by_hand(each), flight=FLIGHT) for each in points}
    grid = study(cases=cases, certification=verified.study.certification).run(workers=1).envelope
    found = [each.envelope for each in verified.variants.values()]
    for figure in (
        lambda each: -each.loads["root"].relief,
        lambda each: -min(each.reliefs(turbulent=True).values()),
        lambda each: each.actuators["flap_rate"].value,
        lambda each: each.sensitivity,
    ):
        assert max(map(figure, found)) == pytest.approx(
            max(figure(grid.over(name)) for name in cases), rel=3e-3
        )


def test_a_limit_that_only_the_nominal_model_meets_fails_the_verdict(verified, tmp_path):
    least = min(each.envelope.loads["root"].relief for each in verified.variants.values())
    assert least < 0.14 < verified.envelope.loads["root"].relief
    assert [limit.name for limit in verified.limits if not limit.met] == ["Relief of root"]
    assert f"by {100 * least:.1f} % (the nominal" in verified.verdict
    page = verified.write(tmp_path).read_text(encoding="utf-8")
    for statement in ("PROVEN", "SEARCHED", "Lateral gusts", "second order, 120 rad/s", "flap oscillating"):
        assert statement in page
    with (tmp_path / "variants.csv").open(encoding="utf-8") as stream:
        assert len(list(csv.DictReader(stream))) == 4 * len(verified.variants)


@pytest.mark.parametrize("dt", [0.0, 0.02])
def test_stability_is_proven_up_to_the_delay_margin_and_lost_beyond_it(dt):
    law = tg.System([[0.5 if dt else -40]], [[0.5 if dt else 40]], [[-0.3]], dt=dt)
    margin = Loop(plant(), law).margins().delay
    inside, beyond = (
        study(controller=law, dt=dt, uncertainty=gust.Uncertainty(added_delay=each * margin)).run(workers=1)
        for each in (0.95, 1.05)
    )
    assert inside.passed and inside.proofs["wing"].proven == 1 and "is proven" in inside.verdict
    assert not beyond.passed and "UNSTABLE within the uncertainty" in beyond.verdict
    # The room that is kept for aliases comes off a sampled law's proof.
    assert -(0.04 if dt else 0.002) < beyond.proofs["wing"].proven - (2 / 1.05 - 1) <= 0


def test_an_instability_between_the_corners_is_found():
    """A delay of half the mode's period drives it, and one of a whole period damps it again."""
    box = gust.Uncertainty(added_delay=2 * np.pi / 15)
    result = study(controller=tg.System.static(-0.045), dt=0.0, uncertainty=box).run(workers=1)
    assert Loop(plant(delay=2 * np.pi / 15), result.controller).is_stable()
    assert not result.passed and "UNSTABLE" in result.verdict


def test_a_box_in_which_only_the_law_keeps_the_aircraft_stable():
    """A loop of the plant drives the mode, and wins where the structure has lost its damping."""

    @dataclass(frozen=True)
    class Driven:
        def plant(self):
            return self.driven(plant())

        def _uncertain_plant(self, modes):
            return self.driven(uncertain_modes(plant(), "mode", **modes))

        def driven(self, model):
            return tg.lft(model[[0, 1, 2, 3, 4, 4], [0, 1, 1]], 0.02).renamed(inputs=model.inputs)

    box = gust.Uncertainty(damping=(0.2, 1), band=(1, 50))
    result = study(Driven(), uncertainty=box).run(workers=1)
    worst = min(result.variants.values(), key=lambda each: each.envelope.loads["root"].relief)
    model = box.plant(result.study.cases["wing"], CHANNELS).at(worst.values)
    assert result.passed and not Loop(model).is_stable() and "UNSTABLE without the law" in result.verdict
    outcome = worst.envelope.cases["wing"]
    flown = Loop(model, DAMPER).simulate(outcome.critical_gust("root"), 2.0)
    assert flown["root"].max() == pytest.approx(outcome.peaks["root"].value, rel=2e-3)
    assert worst.envelope.loads["root"].without.value == result.envelope.loads["root"].without.value


def test_a_proof_that_runs_out_of_time_is_not_called_one():
    result = study(uncertainty=replace(LOOP_BOX, proof_seconds=1e-9)).run(workers=1)
    assert result.proofs["wing"].proven < 1 and "NOT proven" in result.verdict and not result.passed
    searched = study(uncertainty=replace(LOOP_BOX, proof_seconds=None)).run(workers=1)
    assert searched.passed and not searched.proofs and "NOT proven" in searched.verdict


def resonant_law(omega, gain):
    return tg.System([[0, omega], [-omega, -0.01 * omega]], [[0], [omega]], [[0, gain]])


@pytest.mark.parametrize(
    ("mode", "law", "factors", "unstable_at"),
    [
        (15, resonant_law(14.2, 1e-4), (0.8, 1.2), 0.947),
        (152, tg.System.static(-0.014, dt=0.02), (0.9, 1.1), 1.035),
    ],
    ids=["a resonant law", "a mode at the Nyquist frequency"],
)
def test_a_narrow_instability_of_the_sampled_loop_never_passes(mode, law, factors, unstable_at):
    box = gust.Uncertainty(frequency=factors, band=(0.9 * mode, 1.1 * mode))
    result = study(plant(mode, 0.01), controller=law, uncertainty=box).run(workers=1)
    assert not Loop(plant(mode * unstable_at, 0.01), result.controller).is_stable()
    assert not result.passed and result.proofs["wing"].proven < 1


def test_the_search_finds_a_resonance_inside_a_range():
    box, limits = gust.Uncertainty(frequency=(0.8, 1.2), band=(1, 50)), gust.Limits(sensitivity=2.0)
    law = resonant_law(15.75, 6e-5)
    assert Loop(plant(15.75, 0.01), law).margins().sensitivity > 8
    assert (
        not study(plant(15, 0.01), controller=law, dt=0.0, uncertainty=box, limits=limits)
        .run(workers=1)
        .passed
    )


def test_an_unstable_case_hides_no_rise_in_a_stable_one():
    calm, fluttering = (
        gust.Case(model=each, flight=FLIGHT) for each in (plant(), plant(15, -0.02, gain=-1.0))
    )
    options = {
        "controller": tg.System.static(0.02, dt=0.02),
        "limits": gust.Limits(sensitivity=None, rise={"*": 0.1}),
    }
    alone, both = (
        study(cases=each, **options).run(workers=1) for each in ({"a": calm}, {"a": calm, "b": fluttering})
    )
    assert not alone.passed and not both.passed and not both.failures
    assert both.envelope.loads["root"].without == alone.envelope.loads["root"].without


def test_a_failure_is_judged_in_a_case_that_has_no_loads():
    cases = {
        "cruise": gust.Case(model=plant(), flight=FLIGHT),
        "dive": gust.Case(model=plant(15, -0.02), flight=FLIGHT, stability_only=True),
    }
    result = study(cases=cases, failure_cases=gust.FailureCases(hard_over={"gyro": 1})).run(workers=1)
    assert result.failure_loads["gyro hard over"].ratio == np.inf


def test_a_design_holds_its_limits_at_every_corner():
    free = study(controller=None, limits=gust.Limits(rate=40, sensitivity=1.3))
    nominal, robust = (replace(free, uncertainty=box).run(workers=1) for box in (None, LOOP_BOX))
    assert nominal.passed and robust.passed and robust.envelope.loads["root"].relief > 0.05
    corners = {
        str(each): gust.Case(model=plant(gain=each[0], delay=each[1]), flight=FLIGHT)
        for each in itertools.product((0.8, 1.2), (0, 0.02))
    }
    verdicts = [
        replace(free, cases=corners, controller=each.controller).run(workers=1) for each in (nominal, robust)
    ]
    assert [each.passed for each in verdicts] == [False, True]


def test_a_measurement_that_is_also_a_load_stays_a_true_load():
    channels, case = replace(CHANNELS, measurements=["twist"]), study().cases["wing"]
    box = gust.Uncertainty(gain={"twist": (1, 2)}).plant(case, channels)
    ratios = box.at({"gain of twist": 2}).response(3.0)[0, :, 1] / case.plant(channels).response(3.0)[0, :, 1]
    assert ratios == pytest.approx([1, 1, 1, 1, 2])


def test_the_modes_of_a_delayed_model_that_differentiates_the_gust():
    model = gust.with_single_gust(plant()[:, [0, 0, 0, 1]], [gust.Patch(inputs=[0, 1, 2], delay=0.05)])
    model = (model + np.eye(5, 1) * tg.System.polynomial([0, 1.0]) * np.eye(1, 2)).renamed(
        inputs=["gust", "flap"], outputs=plant().outputs
    )
    box = gust.Uncertainty(frequency=(0.9, 1.1), band=(1, 50)).plant(
        gust.Case(model=model, flight=FLIGHT), CHANNELS
    )
    assert relative_gap(box.nominal.response([2.0, 40.0]), model.response([2.0, 40.0])) < 1e-8
    assert np.abs(np.abs(box.at({"mode frequency 1": 1.1}).core.poles()) - 16.5).min() < 1e-6


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("frequency = [0.8, 1.2]", "frequency = 0.1", "lowest and the highest factor"),
        ("gain = [0.8, 1.2]", "gain = [-20, 20]", "with 1 among them"),
        ("gain = [0.8, 1.2]", "gain.flaps = [0.8, 1.2]", "Did you mean 'flap'"),
        ("added_delay = 0.02", "added_delay = [0.02, 0.04]", "added_delay"),
        ("added_delay", "delay", "Did you mean 'added_delay'"),
        ("gyro = 5", "giro = 5", "Did you mean 'gyro'"),
        ("jammed = { flap = 2 }", "jammed = 2", "jammed"),
    ],
)
def test_a_bad_box_or_failure_is_named(tmp_path, old, new, message):
    with pytest.raises(FileFormatError, match=message):
        gust.load_study(study_file(tmp_path, STUDY.replace(old, new)))


def test_a_band_without_modes_is_refused():
    with pytest.raises(InputError, match="no oscillatory mode in the band"):
        study(uncertainty=gust.Uncertainty(damping=(0.5, 1), band=(1, 3))).run(workers=1)


def test_a_wider_box_gives_no_better_relief_where_the_stabiliser_loses_the_aircraft():
    weak, case = tg.System.static(-0.016, dt=0.02), plant(15, -0.02)
    assert not Loop(plant(15, -0.02, gain=0.7), weak).is_stable()
    narrow, wide = (
        study(case, stabiliser=weak, uncertainty=gust.Uncertainty(gain=(low, 1.2))).run(workers=1)
        for low in (0.9, 0.7)
    )
    least = [
        min(each.envelope.loads["root"].relief for each in result.variants.values())
        for result in (narrow, wide)
    ]
    assert least[1] <= least[0] < narrow.envelope.loads["root"].relief
