"""The examples on DLR's aircraft, against a simulation that shares no code with the study."""

import csv
import dataclasses
import importlib
import shutil

import numpy as np
import pytest
from scipy import io, linalg

from support import ROOT, data_file, relative_gap
from tangentia_gust import Design, load_study

MODEL = "aircraft/crm/C2_M0_86_9100m.mat"
WITHOUT_A_LAW = np.array([7.833e6, 4.625e6, 2.640e6, 1.130e6, 2.846e5, 4.594e5])


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module("crm_gust_study").crm_study(data_file(MODEL))


def brute_force_peaks(law, step=0.002):
    """The six loads and three rates of the nominal aircraft, stepped with the gust held at mid-step."""
    model = io.loadmat(data_file(MODEL), simplify_cells=True)["linear_sys"]
    rows, surfaces = (
        [719, 779, 827, 875, 923, 173, 40],
        np.array([[0, 0, 0, 0, 1], [1, 0, 1, 0, 0], [0, 1, 0, 1, 0]]).T,
    )
    # The model's inputs from the actuators' positions and rates, the gust and the commands.
    inputs = np.zeros((16, 10))
    inputs[0, 6], inputs[1:] = (
        1,
        np.insert(np.kron([[1, 0, 0], [0, 1, 0], [-100, -16, 100]], surfaces), 6, 0, axis=1),
    )
    actuators = np.insert(np.kron([[0, 1, 0], [-100, -16, 100]], np.eye(3)), 6, 0, axis=1)
    AB = np.block([[model["A"], model["B"] @ inputs], [np.zeros((6, 267)), actuators]])
    CD = np.vstack([np.hstack([model["C"][rows], model["D"][rows] @ inputs]), np.eye(3, 277, 270)])
    flow = linalg.expm(np.vstack([AB, np.zeros((4, 277))]) * step)[:273]
    H = np.linspace(9, 107, 8)

    def gust(time):
        return (
            16.823
            * (H / 107) ** (1 / 6)
            / 2
            * (1 - np.cos(np.pi * 260.89 * time / H))
            * (260.89 * time < 2 * H)
        )

    v, memory, late, peaks = np.zeros((277, 8)), np.zeros((len(law["A"]), 8)), np.zeros((1, 8)), 0
    for index in range(round(10 / step)):
        v[273] = gust(index * step)
        if index % round(0.04 / step) == 0:
            v[274:], memory = law["C"] @ memory + law["D"] @ late, law["A"] @ memory + law["B"] @ late
            late = CD[6:7] @ v
        peaks = np.maximum(peaks, np.abs(CD @ v).max(axis=1))
        v[273] = gust((index + 0.5) * step)
        v[:273] = flow @ v
    return np.delete(peaks, 6)


def test_a_short_design_meets_the_limits_on_the_nominal_aircraft(study, tmp_path):
    nominal, design = {"nominal": study.cases["nominal"]}, Design(order=4, iterations=10, compare=False)
    channels = dataclasses.replace(study.channels, groups={})
    result = dataclasses.replace(study, cases=nominal, channels=channels, design=design, steps=()).run(
        workers=1
    )
    assert result.passed
    result.write(tmp_path)
    with (tmp_path / "gradients.csv").open(encoding="utf-8") as stream:
        rows = [max(map(float, row[3:])) for row in list(csv.reader(stream))[1:]]
    assert rows[:6] == pytest.approx(WITHOUT_A_LAW, rel=5e-4)
    peaks = brute_force_peaks(io.loadmat(tmp_path / "controller.mat"))
    assert rows[12:18] == pytest.approx(peaks[:6], rel=1e-3)
    assert all(
        load.with_law.value >= peak
        for load, peak in zip(result.envelope.loads.values(), rows[12:18], strict=True)
    )
    assert (peaks[:6] / WITHOUT_A_LAW <= [0.75, 0.75, 0.75, 0.75, 1.0, 1.01]).all()
    assert peaks[6:].max() <= 40


def test_the_study_file_describes_the_same_study_as_the_script(study, tmp_path):
    path = shutil.copy(ROOT / "examples" / "crm_gust_study.toml", tmp_path)
    shutil.copy(data_file(MODEL), tmp_path)
    from_file, omega = load_study(path), [0.1, 3.0, 40.0]
    assert from_file.design == study.design
    assert from_file.limits == study.limits
    for name, case in study.cases.items():
        found = from_file.cases[name].plant(from_file.channels).response(omega)
        assert relative_gap(found, case.plant(study.channels).response(omega)) < 1e-9
        assert from_file.cases[name].flight == case.flight
