"""Groups of loads, balanced cases, failures, saturation and large families, on a toy aircraft."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import tangentia as tg
import tangentia_gust as gust
from tangentia.errors import FamilyWarning, FileFormatError, InputError
from tangentia.simulation import ActuatorLimit, Loop

CERTIFICATION = gust.BusinessJet.certification
CHANNELS = gust.Channels(
    gust="gust",
    controls=["flap"],
    measurements=["alpha"],
    stations={"root": 0.0},
    positions=["flap_position"],
    rates=["flap_rate"],
    groups={"twist": gust.LoadGroup(outputs="T*", kind="torsion", stations=[0, 4, 8])},
)


def case(speed=200.0, stiffness=200.0, **options):
    """Plunge and a wing mode. The flap twists the wing, and nothing twists its tip."""
    airframe = tg.System(
        [[-1.5, 0, 0], [0, 0, 1], [-stiffness, -stiffness, -8]],
        [[0, 1.5, 2], [0, 0, 0], [0, stiffness, 1.5 * stiffness]],
        [[0, 1e4, 0], [0, 1e3, 50], [0, 500, 0], [0, 0, 0], [-0.3, 0, 0]],
        [[0, 0, 0], [0, 0, -3e3], [0, 0, -1e3], [0, 0, 0], [0.3, 0, 0]],
        outputs=["root", "T1", "T2", "T3", "alpha"],
    )
    driven = gust.with_actuators(airframe, {"flap": [2]}, frequency=30, damping=0.8)
    plant = gust.with_single_gust(driven, [gust.Patch(inputs=[0]), gust.Patch(inputs=[1], delay=20 / speed)])
    return gust.Case(
        model=plant, flight=gust.FlightPoint(altitude_m=3000, true_airspeed_m_s=speed), **options
    )


def study(**changes):
    options = {
        "cases": {
            "slow": case(steady_loads={"root": 3e5, "T1": -2e4}),
            "fast": case(230, steady_loads={"root": 1e5, "T1": 0}),
        },
        "channels": CHANNELS,
        "certification": CERTIFICATION,
        "limits": gust.Limits(rate=50),
        "dt": 0.04,
        "design": gust.Design(order=2, iterations=12, compare=False),
        "steps": (),
        "duration": 3.2,
    }
    return gust.Study(**options | changes)


def loop_of(result, name):
    return Loop(result.study.cases[name].plant(result.study.channels), result.controller)


@pytest.fixture(scope="module")
def free():
    return study().run(workers=1)


def test_the_verdict_names_the_largest_rise(free):
    rises = {name: -load.relief for name, load in free.envelope.all_loads.items()}
    assert list(rises) == ["root", "T1", "T2", "T3"]
    assert rises["T3"] == 0
    assert max(rises.values()) == rises["T1"] > 0.2
    assert f"{100 * rises['T1']:.1f} %, of T1 (wing torsion at 0 m)" in free.verdict


def test_a_design_holds_the_rise_of_a_group_and_other_limits(free):
    limits = gust.Limits(rate=50, rise={"twist": 0.1}, turbulence_rate=12, disk=1.2)
    held = study(limits=limits).run(workers=1)
    assert held.passed
    assert not replace(held.study, controller=free.controller).run(workers=1).passed
    assert 0.02 < held.envelope.loads["root"].relief < free.envelope.loads["root"].relief
    peaks, rms = [], []
    for name, each in held.study.cases.items():
        loop, gusts = loop_of(held, name), CERTIFICATION.gusts(each.flight, 60, both_signs=False)
        late = [replace(one, start_s=0.01 * k) for one in gusts for k in range(4)]
        peaks.append([flown.simulate(late, 3.0).peaks.max(axis=0) for flown in (Loop(loop.plant), loop)])
        rms.append(gust.turbulence_response(loop, each.flight.true_airspeed_m_s))
        assert loop.margins().disk >= 1.2
    without, with_law = np.max(peaks, axis=0)
    assert (with_law[3:5] <= 1.1 * without[3:5]).all()
    assert CERTIFICATION.turbulence_intensity(each.flight) * np.max(rms, axis=0)[2] <= 12


def test_a_sizing_case_is_a_moment_of_its_gust(free):
    for each in (each for each in free.sizing_cases if each.gust and each.load != "T3"):
        response = loop_of(free, each.case).simulate(each.gust, 3.0, step=1e-4)
        moment = {name: np.interp(each.time_s, response.time, response[name][0]) for name in each.increments}
        assert each.increments == pytest.approx(
            moment, abs=2e-3 * free.envelope.cases[each.case].peaks["T1"].value, rel=2e-3
        )
        assert each.increments[each.load] == pytest.approx(
            free.envelope.cases[each.case].peaks[each.load].value
        )


def test_correlated_loads_in_turbulence_follow_from_the_sum_of_two_loads(free):
    each = next(each for each in free.sizing_cases if each.gust is None and each.load == "root")
    loop, flight = loop_of(free, each.case), free.study.cases[each.case].flight
    mixed = np.array([[1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 1]]) * loop.plant[["root", "T1", "alpha"], :]
    ratios = gust.turbulence_response(Loop(mixed, free.controller), flight.true_airspeed_m_s)
    root, torsion, both, _ = CERTIFICATION.turbulence_intensity(flight) * ratios
    assert each.increments["T1"] == pytest.approx((both**2 - root**2 - torsion**2) / (2 * root), rel=1e-3)


def test_totals_and_the_table_for_the_stress_office(free, tmp_path):
    page = free.write(tmp_path).read_text(encoding="utf-8")
    assert page.index("limits met") < page.index("<img") < page.index("<nav") < page.index("Total loads")
    assert "_step(" in (tmp_path / "controller.c").read_text(encoding="utf-8")
    with (tmp_path / "sizing_cases.csv").open(encoding="utf-8") as stream:
        totals = [float(row["root [N·m]"]) for row in csv.DictReader(stream) if row["values"] == "total"]
    slow, fast = (
        max(each.peaks["root"].value, each.turbulence["root"]) for each in free.envelope.cases.values()
    )
    assert free.envelope.totals["root"][1] == (1e5 - fast, 3e5 + slow)
    assert (min(totals), max(totals)) == pytest.approx((1e5 - fast, 3e5 + slow))
    outline = gust.plot_bending_torsion(free, Figure().subplots()).lines[3].get_xdata()
    assert outline.max() == pytest.approx((3e5 + free.envelope.cases["slow"].peaks["root"].value) / 1e3)


def test_with_its_only_surface_dead_the_aircraft_is_as_without_the_law(free):
    dead = free.dead_surfaces["flap"]
    assert list(dead.reliefs().values()) == pytest.approx([0] * 4, abs=1e-3)


def saturating(free, rate, seed=0):
    limits, cases = gust.Limits(rate=rate, saturate=True), {"slow": free.study.cases["slow"]}
    return replace(free.study, cases=cases, controller=free.controller, limits=limits, seed=seed).run(
        workers=1
    )


def test_frozen_actuators_give_no_relief(free):
    envelope = saturating(free, 1e-6).envelope
    assert envelope.loads["root"].relief == pytest.approx(0, abs=1e-3)
    # The bare wing rings, so it crosses its own limit load more often than the linear loop does.
    assert -0.05 < envelope.turbulence["root"] < 0
    assert envelope.actuators_in_turbulence["flap_rate"] == 1e-6


def test_the_simulated_limit_load_is_the_linear_one_where_next_to_nothing_saturates(free):
    linear = free.envelope.cases["slow"].turbulence
    found = saturating(free, 1.6 * linear["flap_rate"]).envelope.cases["slow"]
    assert found._evidence.is_simulated
    assert found.turbulence == pytest.approx(linear, rel=2e-3)


def test_a_saturating_limit_load_is_that_of_a_plain_long_simulation(free):
    rate = 0.15 * free.envelope.cases["slow"].turbulence["flap_rate"]
    found, flight = saturating(free, rate).envelope.cases["slow"], free.study.cases["slow"].flight
    rng, omega = np.random.default_rng(1), 2 * np.pi * np.fft.rfftfreq(2**20, 0.005)
    x = (1.339 * 762 / 200 * omega) ** 2
    spectrum = 762 / 200 / np.pi * (1 + 8 / 3 * x) / (1 + x) ** (11 / 6) * np.pi / 0.005
    field = np.fft.irfft(np.fft.rfft(rng.standard_normal(2**20)) * np.sqrt(spectrum)).reshape(128, -1)
    field *= 0.4 * CERTIFICATION.turbulence_intensity(flight)
    signals = [lambda time, row=row: np.interp(time, 0.005 * np.arange(len(row)), row) for row in field]
    stop = ActuatorLimit(command="flap", position="flap_position", rate="flap_rate", max_rate=rate)
    linear, loads = (
        np.abs(loop_of(free, "slow").simulate(signals, 40.0, step=0.005, limits=each)["root"][:, 1000:])
        for each in ([], [stop])
    )

    def crossings(values, level):
        return (np.diff(1 * (values > level)) > 0).sum()

    by_time = np.quantile(loads, 1 - 0.01242)
    levels, often = by_time * np.linspace(1.3, 0.8, 26), crossings(linear, np.quantile(linear, 1 - 0.01242))
    by_crossings = np.interp(often, [crossings(loads, each) for each in levels], levels)
    assert by_crossings > 1.04 * by_time
    assert found.turbulence["root"] == pytest.approx(by_crossings, rel=0.03)
    assert found.turbulence["root"] > 1.1 * free.envelope.cases["slow"].turbulence["root"]


def test_the_worst_cases_of_a_family_are_added_to_the_design():
    cases = {f"{speed} m/s": case(speed, 400 - speed) for speed in range(140, 280, 20)}
    design = gust.Design(order=2, iterations=8, compare=False, cases=["140 m/s"])
    result = study(cases=cases, channels=replace(CHANNELS, groups={}), design=design).run(workers=1)
    assert result.passed
    assert 1 < len(result.design_cases) < len(cases)
    assert result.envelope.actuators["flap_rate"].value == pytest.approx(50, rel=0.02)


def test_a_table_of_loads_as_a_spreadsheet_saves_it(tmp_path):
    text = "Name;Part;Kind;Unit;Station;Note\r\nT1;wing;torsion;N·m;0,5;x\r\n"
    text += "T2;wing;torsion;N·m;4\r\nS;fin;shear;N\r\n"
    (tmp_path / "loads.csv").write_bytes(text.encode("cp1252"))
    assert gust.read_load_groups(tmp_path / "loads.csv") == {
        "wing torsion": gust.LoadGroup(outputs=["T1", "T2"], kind="torsion", stations=[0.5, 4]),
        "fin shear": gust.LoadGroup(outputs=["S"], kind="shear", part="fin", unit="N"),
    }
    for wrong, message in (
        ("name\nT1", "no kind"),
        ("name,kind,unit\na,shear,N\nb,shear,kN", "differs"),
        ('name,kind,station\na,shear,"1,200"', "stray comma"),
        ("name,kind\na,shear\na,shear", "several rows"),
    ):
        (tmp_path / "loads.csv").write_text(wrong)
        with pytest.raises(FileFormatError, match=message):
            gust.read_load_groups(tmp_path / "loads.csv")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"limits": gust.Limits(rise={"twists": 0.1})}, "Did you mean 'twist'"),
        (
            {"channels": replace(CHANNELS, groups={"g": gust.LoadGroup(outputs="X*", kind="shear")})},
            "no output",
        ),
        ({"cases": {"a": case(steady_loads={"root": 1.0}), "b": case()}}, "no steady load"),
        ({"noise": {"alfa": 0.1}}, "Did you mean 'alpha'"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        study(**changes).run(workers=1)


def test_the_default_steps_take_a_small_model(free):
    default = gust.Study.__dataclass_fields__["steps"].default
    result = study(cases={"only": case()}, controller=free.controller, steps=default).run(workers=1)
    assert result.step_reports["only"][-1].error < 1e-4


def test_a_pattern_drops_no_load_in_silence(free):
    few, group = case(), gust.LoadGroup(outputs="T*", kind="torsion")
    few = replace(few, model=few.model[[name for name in few.model.outputs if name != "T1"], :])
    channels = replace(CHANNELS, groups={"root": group})
    with pytest.warns(FamilyWarning):
        result = study(cases={"few": few, "all": case()}, channels=channels, controller=free.controller).run(
            workers=1
        )
    assert "match T1 in some models only" in result.failures["all"]
    channels, law = replace(channels, measurements=["alpha", "T1"]), free.controller * np.eye(1, 2)
    result = study(channels=channels, controller=law, limits=gust.Limits(rise={"root": 0.1})).run(workers=1)
    assert "at T1" in next(limit.value for limit in result.limits if not limit.met)
