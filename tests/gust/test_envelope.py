"""Studies from aerodynamic tables and from family files."""

import hashlib
import runpy

import numpy as np
import pytest

import tangentia as tg
import tangentia_gust as gust
from sections import SEVEN, section
from support import ROOT, relative_gap
from tangentia.errors import FileFormatError
from tangentia_aeroelastic import load_aircraft

STUDY = """
version = 1
steps = []
duration = 16.0
controller = "law.mat"

[certification]
max_altitude_m = 4000
max_takeoff_mass_kg = 500
max_landing_mass_kg = 500
max_zero_fuel_mass_kg = 450

[channels]
gust = "gust"
controls = ["servo"]
measurements = ["gyro"]
stations = { height = 0.0 }

[limits]
sensitivity = false

[model]
delay = 0.005
input_scales = { flap = 0.5 }
actuators = { frequency = 200, damping = 0.7, surfaces = { servo = ["flap"] } }
load = { gust_lead = 0.5, sensors.gyro.rate = "angle", fit.method = "loewner", fit.tolerance = 0.02 }

[envelope]
masses.light = ["slow.npz", "fast.npz"]
altitudes_m = [0, 3000]
"""
LAW = tg.System.static(-0.02, dt=0.01)


def study_file(folder, text):
    for name, mach in (("slow", 0.05), ("fast", 0.13)):
        np.savez(folder / name, **section(SEVEN), mach=mach, Csh=np.eye(2), sensor_names=["height", "angle"])
    tg.save(LAW, folder / "law.mat")
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def test_speeds_of_each_kind_make_a_grid_with_the_nearest_tables(tmp_path):
    speeds = "true_airspeeds_m_s = [28]\nequivalent_airspeeds_m_s = 28\nmach_numbers = [0.12]"
    cases = gust.load_study(study_file(tmp_path, STUDY + speeds)).cases
    # At 3000 m the standard atmosphere has 0.9091 kg/m³, and sound travels at 328.58 m/s.
    expected = {
        "light, 0 m, 28 m/s": (28, "slow"),
        "light, 0 m, 28 m/s EAS": (28, "slow"),
        "light, 0 m, Mach 0.12": (0.12 * 340.29, "fast"),
        "light, 3000 m, 28 m/s": (28, "slow"),
        "light, 3000 m, 28 m/s EAS": (28 * (1.225 / 0.9091) ** 0.5, "fast"),
        "light, 3000 m, Mach 0.12": (0.12 * 328.58, "fast"),
    }
    assert list(cases) == list(expected)
    for name, (speed, file) in expected.items():
        assert cases[name].flight.true_airspeed_m_s == pytest.approx(speed, rel=1e-4)
        assert cases[name].model.path.stem == file


def test_the_report_gives_flutter_speeds_and_the_mismatch(tmp_path):
    result = gust.load_study(study_file(tmp_path, STUDY + "true_airspeeds_m_s = [38, 40]")).run(workers=1)
    assert not result.failures
    assert [each.case for each in result.flutter] == ["light, 0 m, 40 m/s", "light, 3000 m, 40 m/s"]
    aircraft = load_aircraft(tmp_path / "fast.npz", gust_lead=0.5, sensors={"gyro": {"rate": "angle"}})
    loop = {
        "measurements": ["gyro"],
        "controls": ["flap"],
        "actuator": ([2e4], [1, 280, 4e4]),
        "delay": 0.005,
    }
    direct = aircraft.flutter(1.225, [38, 70], LAW, method=aircraft.fit("loewner", tolerance=0.02), **loop)
    found = result.flutter[0]
    assert (found.without, found.with_law) == pytest.approx(
        (direct.without_law.speed, direct.speed), rel=1e-4
    )
    assert found.fall > 0.01 and "LOWERS the flutter speed" in result.verdict
    assert "“light, 0 m, 38 m/s”, which flies at 0.112 on those of 0.13" in result.verdict
    page = result.write(tmp_path / "out").read_text(encoding="utf-8")
    assert f"{found.with_law:.1f} m/s" in page
    assert f"to an error of {aircraft.fit('loewner', tolerance=0.02).report.error:.2g}" in page
    assert hashlib.sha256((tmp_path / "fast.npz").read_bytes()).hexdigest() in page


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mach_numbers = [0.1]", "", "no flight point"),
        ("mach_numbers", "speeds", "'speeds' is unknown"),
        ("[0.1]", "[0.1, 0.1]", "twice"),
        ("[0.1]", '["fast"]', "A value of mach_numbers"),
        ("fast.npz", "slow.npz", "none can be chosen"),
        ("gust_lead", "speed", "comes from the flight point"),
        ("delay = 0.005", 'path = "a.mat"', "both a path and tables"),
    ],
)
def test_a_bad_envelope_is_named(tmp_path, old, new, message):
    with pytest.raises(FileFormatError, match=message):
        gust.load_study(study_file(tmp_path, (STUDY + "mach_numbers = [0.1]").replace(old, new)))


def test_a_family_file_gives_a_case_for_each_member(tmp_path):
    np.savez(
        tmp_path / "family.npz", A=[[[-1.0]], [[-4.0]], [[-9.0]]], B=[[1, 2]], C=[[1], [3]], q=[60, 90, 120]
    )
    text = STUDY.partition("[model]")[0] + (
        '[cases.wing]\nmodel = { path = "family.npz", inputs = { gust = 0, servo = 1 }, '
        "outputs = { height = 0, gyro = 1 } }\nflight = { altitude_m = 0, true_airspeed_m_s = [30, 40, 50] }"
    )
    cases = gust.load_study(study_file(tmp_path, text)).cases
    assert list(cases) == ["wing, q=60", "wing, q=90", "wing, q=120"]
    found = [(case.flight.true_airspeed_m_s, case.model.plant().poles()[0]) for case in cases.values()]
    assert found == [(30, -1), (40, -4), (50, -9)]
    with pytest.raises(FileFormatError, match="one for each of q=60"):
        gust.load_study(study_file(tmp_path, text.replace("40, ", "")))


def test_the_dc3_study_is_the_same_as_a_file_and_as_a_program():
    written = gust.load_study(ROOT / "examples/dc3_gust_study.toml")
    built = runpy.run_path(str(ROOT / "examples/dc3_gust_study.py"))["dc3_study"]()
    assert list(written.checksums) == ["dc3_gust_study.toml", "dc3_M3_M0.27.mat"]
    fields = [{**vars(each), "cases": list(each.cases), "checksums": {}} for each in (written, built)]
    assert fields[0] == fields[1]
    omega, name = [0.5, 8.0, 20.0], "loaded, 2286 m, 81 m/s"
    found, wanted = (each.cases[name].plant(built.channels).response(omega) for each in (written, built))
    assert len(built.cases) == 12 and relative_gap(found, wanted) < 1e-9
