"""Measured servos, as Markdown tables: python benchmarks/servo.py DATA_FOLDER

Every figure is measured here, apart from the report of the step that it judges.
"""

import time
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import io
from speed import print_header, print_row, print_tables

import tangentia as tg
from tangentia.simulation import Loop
from tangentia.synthesis import PID, Gain, Notch, Sensitivity, check

GOALS = [Gain(inputs=0, outputs=0, weight=tg.System(-0.01, 1, 1)), Sensitivity(limit=2, hard=True)]


def _stage(data: Path) -> tg.FrequencyData:
    return tg.load(data / "matlab/fditools_20160829_ident.mat", variable="frf.Pp")[0, 0]


def _rational(numerator: list[float], denominator: list[float]) -> tg.System:
    return tg.as_system((numerator, denominator))


def _hertz(roots: np.ndarray, below: float) -> str:
    found = np.sort(np.abs(roots[roots.imag > np.abs(roots.real)])) / (2 * np.pi)
    return ", ".join(f"{each:.0f}" for each in found[found < below])


def records(_: Path) -> None:
    noise = np.random.default_rng(0).standard_normal((2, 10**7))
    print_header("ten million samples", "seconds")
    for name, u, period in (("noise", noise[0], None), ("periodic", np.tile(noise[0, :2500], 4000), 2500)):
        y, started = u + 0.1 * noise[1], time.process_time()
        tg.estimate(u, y, 1e-4, period)
        print_row(name, f"{time.process_time() - started:.1f}")


def fits(data: Path) -> None:
    """Judged on the odd lines too, after a fit to the even ones."""
    bench = io.loadmat(data / "servo/motor_bench.mat")
    motor = tg.estimate(bench["iq_adx"], bench["theta_mx"], 1 / 2500, 2500)
    print_header(
        "data", "states", "integrators", "modes, Hz", "zeros, Hz", "median error", "unseen", "gain above"
    )
    for name, table, options in (("stage", _stage(data), {}), ("motor bench", motor, {"integrators": 2})):
        omega = table.omega
        whole, half = (tg.realise(table, "stable-fit", each, **options).system for each in (None, omega[::2]))
        inside, is_odd = (omega > 2 * np.pi * 5) & (omega < 2 * np.pi * 400), np.arange(len(omega)) % 2 == 1
        errors = (
            np.median(np.abs(model.response(omega) / table.values - 1)[chosen])
            for model, chosen in ((whole, inside), (half, inside & is_odd))
        )
        above = np.abs(whole.response(omega[-1] * np.geomspace(1, 1e4, 10**4))).max()
        print_row(
            name,
            whole.order,
            np.count_nonzero(whole.poles() == 0),
            _hertz(whole.poles(), 400),
            _hertz(whole.inverse().poles(), 400),
            *(f"{each:.1%}" for each in errors),
            f"{above / np.abs(table.values[omega > omega[-1] / 2]).max():.2f}",
        )


def stage(data: Path) -> None:
    """The worst of three seeds. The fit takes no part in the verdict that it confirms."""
    table = _stage(data)
    fit, G = tg.realise(table, "stable-fit").system, table.values.ravel()
    structures = {
        "PID": PID(),
        "PID and a symmetric notch": PID(filters=Notch(frequency_hz=(10, 400), skew=1)),
        "PID and a notch": PID(filters=Notch(frequency_hz=(10, 400))),
    }
    print_header("structure", "peak of G S/(s + 0.01)", "peak of S", "stable on a fit", "seconds")
    for name, structure in structures.items():
        rows = []
        for seed in range(3):
            started = time.process_time()
            law = tg.synthesise(table, 1, 1, 2, goals=GOALS, structure=structure, seed=seed).system
            seconds, S = time.process_time() - started, 1 / (1 - G * law.response(table.omega).ravel())
            peak = np.abs(G * S / (1j * table.omega + 0.01)).max()
            rows.append((peak, np.abs(S).max(), not fit.feedback(law, 1).is_stable(), seconds))
        peak, sensitivity, is_unstable, seconds = np.max(rows, axis=0)
        print_row(name, f"{peak:.3g}", f"{sensitivity:.4f}", "NO" if is_unstable else "yes", f"{seconds:.0f}")


def _seeded_loop(seed: int) -> tuple[tg.FrequencyDataSource, tg.System]:
    rng = np.random.default_rng(seed)
    omega, damping = rng.uniform(4, 40), 10 ** rng.uniform(-3, -1.3)
    mode, lag = _rational([omega**2], [1, 2 * damping * omega, omega**2]), _rational([1], [1, 1])
    return [
        (lag * lag * lag, tg.System.static(-rng.uniform(3, 20))),
        (lag.delayed(inputs=10 ** rng.uniform(-1, 1)), tg.System.static(-rng.uniform(0.8, 4))),
        (_rational([1], [1, 0, 0]) * mode, -_rational([2, 1], [0.1, 1])),
        (lag + mode * (0.2 * rng.normal() / omega), -_rational([2, 2], [0.05, 1, 0])),
    ][seed % 4]


def verdicts(_: Path) -> None:
    """Loops near their limits, with 1 % of noise, against the verdict on the model itself."""
    print_header(
        "samples", "right", "no verdict, stable", "no verdict, unstable", "wrongly unstable", "wrongly stable"
    )
    loops = [_seeded_loop(seed) for seed in range(10**4, 10**4 + 400)]
    truths = [Loop(*each).is_stable() for each in loops]
    for count in (15, 30, 60, 120, 500, 2000):
        omega, rng, found = np.geomspace(0.01, 300, count), np.random.default_rng(count), Counter[str]()
        for (plant, law), truth in zip(loops, truths, strict=True):
            noise = 1 + 0.01 * rng.standard_normal((count, 1, 1, 2)) @ [1, 1j] / np.sqrt(2)
            verdict = check(tg.FrequencyData(omega, plant.response(omega) * noise), law, GOALS[1]).loop_stable
            found["right" if verdict == truth else f"{truth} as {verdict}"] += 1
        print_row(
            count,
            *(
                found[each]
                for each in ("right", "True as None", "False as None", "True as False", "False as True")
            ),
        )


def designs(_: Path) -> None:
    """A PID tuned on noisy samples and judged on the true plant, against one tuned on that plant."""
    omega, rows = np.geomspace(0.02, 300, 400), {0: [], 3: []}
    for seed in range(10):
        rng = np.random.default_rng(seed)
        mode, body = rng.uniform(10, 40), _rational([1], [1, *[[0, 0], [1, 0], [2, 1]][seed % 3]])
        flexible = _rational([rng.uniform(-1, 1)], [1, 2 * rng.uniform(0.02, 0.05) * mode, mode**2])
        plant = (body + flexible).delayed(inputs=rng.uniform(0.01, 0.05))
        best = tg.synthesise(plant, 1, 1, 2, goals=GOALS, structure=PID()).report.gamma
        G, noise = plant.response(omega), rng.standard_normal((400, 1, 1, 2)) @ [1, 1j] / np.sqrt(2)
        table = tg.FrequencyData(omega, G * (1 + 0.02 * noise), deviation=0.02 * np.abs(G))
        for deviations, found in rows.items():
            goals = [GOALS[0], Sensitivity(limit=2, hard=True, deviations=deviations)]
            true = check(plant, tg.synthesise(table, 1, 1, 2, goals=goals, structure=PID()), GOALS)
            found.append((true.gamma / best, 2 * true.goals[1].value))
    print_header("deviations", "gamma over the model's, median", "worst", "worst true peak of S")
    for deviations, found in rows.items():
        ratios, peaks = np.transpose(found)
        print_row(deviations, f"{np.median(ratios):.2f}", f"{ratios.max():.2f}", f"{peaks.max():.3f}")


if __name__ == "__main__":
    print_tables(__doc__, "matlab/ and servo/", records, fits, stage, verdicts, designs)
