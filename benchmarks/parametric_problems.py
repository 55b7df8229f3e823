"""Families whose responses are known at any parameter, with the points to train on and to judge at."""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import io, sparse

import tangentia as tg
from tangentia.synthesis import FixedOrder, H2Norm, Sensitivity
from tangentia_aeroelastic import load_aircraft

DC3 = Path(__file__).parents[1] / "examples" / "data" / "dc3_M3_M0.27.mat"


class Problem(NamedTuple):
    """`source_at` takes the parameters as keywords."""

    source_at: Callable[..., tg.FrequencyDataSource]
    train: list[dict[str, float]]
    test: list[dict[str, float]]
    omega: np.ndarray
    test_omega: np.ndarray

    def responses(self) -> tg.ModelFamily:
        tables = [
            tg.FrequencyData(self.omega, self.source_at(**each).response(self.omega)) for each in self.train
        ]
        return tg.ModelFamily.from_samples(
            tables, {name: [each[name] for each in self.train] for name in self.train[0]}
        )

    @property
    def scales(self) -> np.ndarray:
        """Factors (output, input) that bring the outputs, and then the inputs, to an RMS of 1 in training."""
        squares = np.abs([self.source_at(**each).response(self.omega) for each in self.train]) ** 2
        rows = squares.mean(axis=(0, 1, 3))[:, None]
        return 1 / np.sqrt(rows * (squares / rows).mean(axis=(0, 1, 2)))

    def error(self, response: Callable[[dict[str, float], np.ndarray], np.ndarray]) -> float:
        """The worst relative RMS error at the test points, under the `scales`."""
        scales = self.scales
        pairs = [
            (response(each, self.test_omega), self.source_at(**each).response(self.test_omega))
            for each in self.test
        ]
        return max(
            np.linalg.norm(scales * (found - true)) / np.linalg.norm(scales * true) for found, true in pairs
        )

    def error_of(self, family: tg.ModelFamily) -> float:
        return self.error(lambda point, omega: family.at(**point).response(omega))


def between(values: np.ndarray) -> np.ndarray:
    return (np.asarray(values)[1:] + np.asarray(values)[:-1]) / 2


def grid(**axes: np.ndarray) -> list[dict[str, float]]:
    return [dict(zip(axes, map(float, each), strict=True)) for each in itertools.product(*axes.values())]


def on_grid(
    source_at: Callable[..., tg.FrequencyDataSource], omega: np.ndarray, **axes: np.ndarray
) -> Problem:
    test = grid(**{name: between(values) for name, values in axes.items()})
    return Problem(source_at, grid(**axes), test, omega, between(omega))


def dc3(*, over_density: bool = False) -> Problem:
    aircraft, omega = load_aircraft(DC3), np.linspace(1, 70, 139)
    # The two elevators move together, and so do the two ailerons.
    together = np.array(
        [[name.startswith(kind) for kind in ("gust", "ELE", "AIL")] for name in aircraft.inputs], float
    )

    def source_at(speed: float, density: float = 1.225) -> tg.FrequencyDataSource:
        return aircraft.source(speed, density)[["WR01_Mx", "WR01_My", "WR15_Mx", "HR01_Mx"], :] * together

    if over_density:
        return on_grid(source_at, omega, speed=np.linspace(70, 190, 5), density=np.linspace(0.6, 1.225, 3))
    return on_grid(source_at, omega, speed=np.linspace(70, 220, 7))


def marge_models(data: Path) -> tg.ModelFamily:
    return tg.load(data / "aircraft/marge/ASE_SS.mat", parametric=True)


def marge(data: Path) -> Problem:
    omega, family = np.geomspace(0.3, 300, 100), marge_models(data)
    return Problem(family.at, grid(q=[60, 164, 281, 343]), grid(q=[100, 207]), omega, between(omega))


def penzl() -> Problem:
    def source_at(p: float) -> tg.FrequencyDataSource:
        def response(s: np.ndarray) -> np.ndarray:
            modes = sum(200 * (s + 1) / ((s + 1) ** 2 + a**2) for a in (p, 200, 400))
            return modes + (1 / (s[:, None] + np.arange(1, 1001))).sum(axis=1)

        return tg.FunctionSource(response, vectorised=True)

    return on_grid(source_at, np.geomspace(0.1, 1000, 200), p=np.linspace(10, 100, 7))


def thermal_matrices(data: Path) -> dict[str, np.ndarray]:
    stored = io.loadmat(data / "mor/thermal_parametric.mat")
    return {name: sparse.csc_array(each) for name, each in stored.items() if not name.startswith("_")}


def thermal(data: Path) -> tuple[tg.ModelFamily, Problem]:
    M, names = thermal_matrices(data), ("top", "bottom", "side")

    def source_at(top: float, bottom: float, side: float) -> tg.System:
        A = M["A"] - top * M["Atop"] - bottom * M["Abottom"] - side * M["Aside"]
        return tg.System(A, M["B"], M["C"], E=M["E"])

    draws = 10 ** np.random.default_rng(1).uniform(0, 4, (20, 3))
    points, omega = [dict(zip(names, each, strict=True)) for each in draws], np.geomspace(0.01, 1e4, 9)
    family = tg.ModelFamily(source_at, dict.fromkeys(names, (1, 1e4)))
    return family, Problem(source_at, points, points, omega, omega)


def marge_plant(model: tg.System) -> tg.System:
    """From the gust and the controls to the strain over its open-loop RMS, servo rates and sensors."""
    rates = np.degrees(-1461.0) * np.eye(model.order)[[8, 10, 12]]
    C, D = (
        np.vstack([model.C[[3]], rates, model.C[[3, 5]]]),
        np.vstack([model.D[[3]], np.zeros((3, 4)), model.D[[3, 5]]]),
    )
    plant = tg.System(model.A, model.B, C, D)[:, [3, 0, 1, 2]]
    plant = plant * tg.append(tg.System(-20, 20, 1), np.eye(3))
    return np.diag([1 / tg.h2_norm(plant[0, 0]), 1, 1, 1, 1, 1]) * plant


MARGE_DESIGN = {
    "n_measurements": 2,
    "n_controls": 3,
    "order": 2,
    "structure": FixedOrder(strictly_proper=True),
    "goals": [
        H2Norm(outputs=[0], inputs=[0]),
        H2Norm(outputs=[1, 2, 3], inputs=[0], limit=40, hard=True),
        Sensitivity(limit=2, at="controls", hard=True),
    ],
}
