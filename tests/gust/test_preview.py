"""Preview laws: against closed forms, a linear programme of our own, and DLR's closed loops."""

import importlib
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy import io, optimize, signal

import tangentia as tg
import tangentia_gust as gust
from support import ROOT, data_file
from tangentia.errors import InputError
from tangentia.simulation import Loop

FLIGHT, DT = gust.FlightPoint(altitude_m=3000, true_airspeed_m_s=200), 0.04
CERTIFICATION = gust.BusinessJet.certification
# A wing mode that the gust and a flap both drive. The flap also loads the tail.
AIRFRAME = tg.System(
    [[0, 1], [-150, -8]],
    [[0, 0], [150, 150]],
    [[1e4, 0], [0, 0], [0, 0.1]],
    [[0, 0], [100, 300], [0, 0]],
    inputs=["gust", "angle"],
    outputs=["root", "tail", "speed"],
)
PLANT = gust.with_actuators(AIRFRAME, {"flap": ["angle"]}, frequency=15, damping=0.8)
CHANNELS = gust.Channels(
    gust="gust",
    controls="flap",
    stations={"root": 0},
    other_loads="tail",
    positions="flap_position",
    rates="flap_rate",
)


def study(**changes):
    options = {
        "cases": {"only": gust.Case(model=PLANT, flight=FLIGHT)},
        "channels": CHANNELS,
        "certification": CERTIFICATION,
        "limits": gust.Limits(rate=40),
        "preview": gust.Preview(range_m=48),
        "design": gust.Design(preview_length=10),
        "dt": DT,
        "steps": (),
        "duration": 3.0,
    }
    return gust.Study(**options | changes)


def stepped(law, gusts, lead=0.24, sensor=1.0, others=()):
    """The response when the law reads the gust `lead` seconds early."""
    both = tg.append(PLANT.delayed(inputs={"gust": lead}), tg.as_system(sensor)) * np.array(
        [[1, 0], [0, 1], [1, 0]]
    )
    return Loop(both[[0, 1, 4, 5, *others], :], law).simulate(gusts, 2.5, step=0.005)


def grid(count, arrivals):
    gusts = CERTIFICATION.gusts(FLIGHT, np.geomspace(9, 107, count), both_signs=False)
    return [replace(each, start_s=DT * k / arrivals) for each in gusts for k in range(arrivals)]


@pytest.fixture(scope="module")
def result():
    return study().run(workers=1)


def test_the_ceiling_is_the_optimum_of_a_plain_linear_programme(result):
    gusts, taps = grid(24, 4), np.eye(10)
    laws = [tg.System(np.eye(9, k=-1), np.eye(9, 1), each[None, 1:], each[0], dt=DT) for each in taps]
    without = stepped(0 * laws[0], gusts).values
    effects = np.stack([stepped(law, gusts).values - without for law in laws], axis=-1)[:, :, :300]
    root, rate = (effects[:, row].reshape(-1, 10) for row in (0, 2))
    offset = without[:, 0, :300].ravel() / np.abs(without[:, 0]).max()
    root, ones = root / np.abs(without[:, 0]).max(), np.ones((len(root), 1))
    A = np.block([[root, -ones], [-root, -ones], [rate / 40, 0 * ones], [-rate / 40, 0 * ones]])
    b, chosen = np.concatenate([-offset, offset, *ones.T, *ones.T]), np.arange(0, len(A), 97)
    for _ in range(50):
        best = optimize.linprog(np.eye(11)[10], A[chosen], b[chosen], bounds=(-50, 50))
        if (misses := A @ best.x - b).max() < 1e-6:
            break
        chosen = np.union1d(chosen, np.argsort(-misses)[:100])
    assert result.ceiling.relief == pytest.approx(1 - best.fun, abs=4e-3)
    assert 0 <= result.ceiling.relief - result.ceiling.reached < 3e-3
    assert result.passed


def test_the_verdict_holds_in_a_simulation_of_our_own(result):
    root, _, rate, _ = stepped(result.controller, grid(50, 8)).peaks.max(axis=0)
    assert root == pytest.approx(result.envelope.loads["root"].with_law.value, rel=2e-3)
    assert 39.7 < rate <= 40


def test_a_price_is_the_slope_of_the_sweep(result):
    (price,), swept = result.ceiling.prices, gust.sweep(result.study, "rate", [38, 42], workers=1)
    assert (price.limit, price.unit) == ("flap_rate in gusts", "°/s")
    assert price.points == pytest.approx(100 * np.diff(swept.ceilings)[0] / 4, rel=0.1)
    assert swept.plot().lines[0].get_ydata() == pytest.approx(100 * np.array(swept.reliefs))


def test_a_delay_costs_what_as_much_less_range_does(result):
    late, short = (
        gust.sweep(result.study, *each, workers=1) for each in (("delay", [0.2]), ("range_m", [8]))
    )
    assert late.reliefs == pytest.approx(short.reliefs, abs=2e-3)
    assert short.reliefs[0] < result.ceiling.reached - 0.01


def test_limits_that_cannot_be_met_together_are_named():
    found = study(limits=gust.Limits(turbulence={"root": 0.5}, position=50, turbulence_position=1)).run(
        workers=1
    )
    assert found.ceiling.relief is None
    assert set(found.ceiling.conflict) == {"root in turbulence", "flap_position in turbulence"}
    assert found.envelope.actuators_in_turbulence["flap_position"] <= 1
    greedy = study(limits=gust.Limits(relief={"root": 0.9}, rate=40)).run(workers=1)
    assert "together: the relief asked for, flap_rate in gusts" in greedy.verdict


def test_a_filtered_noisy_preview_beside_a_feedback_law(tmp_path):
    sensor, feedback = tg.as_system(([20], [1, 20])), tg.System.static(-0.3, dt=DT)
    limits = gust.Limits(rate=40, noise_gain=0.1, envelope={"root": 0.05, "tail": -0.5})
    found = study(
        channels=replace(CHANNELS, measurements=["speed"]),
        preview=gust.Preview(range_m=48, filter=sensor, noise=0.5),
        controller=feedback,
        limits=limits,
    ).run(workers=1)
    law = found.controller
    assert found.passed
    assert law[:, "speed"].response([1.0]) == pytest.approx(-0.3)
    assert found.ceiling.relief - found.ceiling.reached < 3e-3
    assert found.envelope.combined["root"] > found.envelopes["feedback alone"].combined["root"] + 0.05
    peaks = stepped(law, grid(40, 4), sensor=sensor, others=[2]).peaks.max(axis=0)
    assert peaks[0] == pytest.approx(found.envelope.loads["root"].with_law.value, rel=2e-3)
    plain = Loop(PLANT["speed", "flap"], feedback).margins()
    assert found.envelope.cases["only"].margins.modulus == pytest.approx(plain.modulus)

    pulses = signal.dimpulse((law.A, law.B[:, :1], law.C, law.D[:, :1], DT), n=20)[1][0]
    assert np.linalg.norm(pulses) <= 0.1
    noisy = tg.append(PLANT, np.eye(1))[[3, 5, 2], [2, 1]]
    position = Loop(noisy, law).simulate(lambda time: 1.0 * (time < DT / 2), 6.0).values[0, 0]
    expected = 0.5 * np.sqrt(np.mean(position**2) * 6.0 / DT)
    assert found.envelope.cases["only"].noise["flap_position"] == pytest.approx(expected, rel=2e-3)
    assert "Duality proves" in found.write(tmp_path).read_text(encoding="utf-8")


def test_a_long_law_is_reduced_verified_again_and_written_as_c(tmp_path):
    long = study(design=gust.Design(preview_length=30), limits=gust.Limits(rate=40, noise_gain=0.12)).run(
        workers=1
    )
    small = tg.reduce(long.controller, 8, "balanced").system
    again = replace(long.study, controller=small, rivals={"long": long.controller}).run(workers=1)
    assert again.ceiling is None
    reliefs = [each.loads["root"].relief for each in (again.envelope, again.envelopes["long"], long.envelope)]
    assert reliefs == pytest.approx([reliefs[2]] * 3, abs=0.02)
    for name, law in (("long", long.controller), ("small", small)):
        tg.save(law, tmp_path / f"{name}.c")
        assert f"{name}_step(" in (tmp_path / f"{name}.c").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dt": 0.0}, "period"),
        ({"preview": None}, "no measurement"),
        ({"controller": np.ones((1, 2))}, "1 preview signals"),
        ({"preview": gust.Preview(range_m=9, filter=tg.System.static(1.0, dt=0.1))}, "that period"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        study(**changes)


@pytest.fixture
def challenge(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    folder = data_file("aircraft/crm/challenge/published_laws.mat").parents[1]
    return importlib.import_module("crm_lidar_challenge").challenge(folder)


def test_the_challenge_needs_only_dlrs_own_files(challenge, tmp_path):
    (tmp_path / "challenge").mkdir()
    shutil.copy(data_file("aircraft/crm/challenge/Wind_Est_Filters.mat"), tmp_path / "challenge")
    study = importlib.import_module("crm_lidar_challenge").challenge(tmp_path)
    converted = io.loadmat(data_file("aircraft/crm/challenge/published_laws.mat"))["lidar_taps"]
    assert np.array_equal(study.preview.taps, converted)
    assert not study.rivals


def test_the_nominal_challenge_and_dlrs_laws(challenge):
    name = "0.03 s, 10 rad/s, ζ 0.8"
    found = replace(challenge, cases={name: challenge.cases[name]}).run(workers=1)
    assert found.passed
    assert found.controller.shape == (3, 66)
    expected = {
        "with preview": [43, 43, 43, 43, 43],
        "DLR Default": [19, 18, 18, 17, 15],
        "DLR EuroGNC22": [33, 33, 32, 31, 25],
        "DLR IFASDCase1": [39, 38, 37, 26, 8],
        "DLR IFASDCase2": [30, 32, 34, 35, 34],
        "DLR IFASDCase3": [31, 31, 32, 33, 22],
    }
    for label, reliefs in expected.items():
        combined = found.envelopes[label].combined
        assert [100 * combined[each] for each in challenge.channels.stations] == pytest.approx(
            reliefs, abs=1.25
        )


@pytest.mark.parametrize(("law", "loop"), [("Default", "DefaultCtrl"), ("EuroGNC22", "EGNCCtrl")])
def test_dlrs_own_closed_loops(challenge, law, loop):
    theirs = tg.load(
        data_file("aircraft/crm/challenge/Full_Linear_Systems.mat"), variable=f"ACSys_{loop}_Filt"
    )
    nominal = challenge.cases["0.03 s, 10 rad/s, ζ 0.8"]
    case = replace(nominal, model=replace(nominal.model, delay=0.0))
    found = replace(
        challenge, cases={"on time": case}, controller=challenge.rivals[f"DLR {law}"], rivals={}
    ).run(workers=1)
    outcome, names = found.envelope.cases["on time"], {"wing_root": "WR.OSID.112.MX"}
    for ours, name in (("elevator", "de"), ("inner_aileron", "da_sym_in"), ("outer_aileron", "da_sym_out")):
        names |= {f"{ours}_position": name, f"{ours}_rate": f"{name}_dot"}
    for ours, name in names.items():
        row, velocity = theirs[name, :], outcome.critical_gust(ours)(0.01 * np.arange(500))
        peak = np.abs(signal.dlsim((row.A, row.B, row.C, row.D, 0.01), velocity)[1]).max()
        assert outcome.peaks[ours].value == pytest.approx(peak, rel=0.01)


def test_a_preview_in_a_study_file(tmp_path, result):
    tg.save(PLANT, tmp_path / "plant.mat")
    tg.save(tg.System.static(1.0, dt=DT), tmp_path / "lidar.mat")
    tg.save(result.controller, tmp_path / "law.mat")
    (tmp_path / "study.toml").write_text(
        """
        version = 1
        dt = 0.04
        steps = []
        rivals.earlier = "law.mat"
        preview = { range_m = 68, filter = "lidar.mat" }
        limits.rate = 40
        design.preview_length = 10
        cases.only.model = { path = "plant.mat", command_delay = 0.1 }
        flight = { altitude_m = 3000, true_airspeed_m_s = 200 }
        channels = { gust = "gust", controls = "flap", stations.root = 0, rates = "flap_rate" }
        [certification]
        """
        + "\n".join(f"{key} = {value}" for key, value in vars(CERTIFICATION).items())
    )
    found = gust.load_study(tmp_path / "study.toml").run(workers=1)
    reliefs = [envelope.loads["root"].relief for envelope in found.envelopes.values()]
    assert reliefs == pytest.approx([result.ceiling.reached] * 2, abs=2e-3)


def test_a_station_without_a_limit_does_not_lower_the_ceiling(result):
    channels = replace(CHANNELS, stations={"root": 0, "tail": 5}, other_loads=())
    found = study(channels=channels, limits=gust.Limits(relief={"root": 0.3}, rate=40)).run(workers=1)
    assert found.ceiling.relief == pytest.approx(result.ceiling.relief, abs=1e-3)


def test_a_law_that_names_the_preview_is_not_taken_for_feedback(result):
    channels = replace(CHANNELS, measurements=["speed"])
    found = study(channels=channels, controller=result.controller).run(workers=1)
    assert found.ceiling is None
    assert found.envelope.loads["root"].relief == pytest.approx(result.envelope.loads["root"].relief)
