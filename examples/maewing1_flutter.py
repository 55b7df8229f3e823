"""Suppress the flutter of the mAEWing1 with one fixed law, and clear it for margins and for uncertainty.

Usage: python maewing1_flutter.py DATA_FOLDER OUTPUT_FOLDER

DATA_FOLDER holds Geri_MIDAAS_FluttSuppr_Rnd2_SET08_wrolloff.mat of the Performance Adaptive Aeroelastic Wing
project (github.com/PAAW/mAEWing1): the aircraft at 41 speeds, and the MIDAAS law. That project's H∞ law is
compared too if the folder has geri_published_laws.mat: docs/data.md says how to make that.
"""

import argparse
import hashlib
import itertools
import math
import warnings
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np

import tangentia as tg
from tangentia.errors import ConvergenceWarning
from tangentia.report import Limit, Page, new_figure, plot_margins
from tangentia.robust import StabilityMargin, stability_margin, uncertain_family
from tangentia.simulation import Loop, MarginCurves, margin_curves
from tangentia.synthesis import (
    ControllerGain,
    ControllerPoles,
    DecayRate,
    FixedOrder,
    LoopMargins,
    Sensitivity,
    check,
    worst_case,
)

ORIGINAL, CONVERTED = "Geri_MIDAAS_FluttSuppr_Rnd2_SET08_wrolloff.mat", "geri_published_laws.mat"
ORDER, PERIOD, REQUIRED_SPEED = 6, 1 / 150, 44.0
# Factors on the first three modal frequencies, on all modal damping, and on the flaps' effect.
BOX = {"f1": (0.95, 1.05), "f2": (0.95, 1.05), "f3": (0.95, 1.05), "damping": (0.5, 1.5), "gain": (0.8, 1.2)}
CORNERS = [dict(zip(BOX, each, strict=True)) for each in itertools.product(*BOX.values())]
# The law is tuned, and its gain limited, with accelerations in g and commands in units of 3°.
SENSOR_UNITS, COMMAND_UNIT = np.diag([1.0, 1, 32, 32, 32, 32, 32, 32]), math.radians(3)
MARGINS = LoopMargins(gain_db=6, phase=45)
GAIN_LIMITS = [
    ControllerGain(limit=2.356, name="peak gain", models=[0]),
    ControllerGain(limit=0.747, band=(150, math.inf), name="gain above 150 rad/s", models=[0]),
    ControllerGain(limit=1.18, band=(0, 5), name="gain below 5 rad/s", models=[0]),
]
# In the box the loop need only be stable. Loose goals keep it clear of the edge, and the law slow enough to
# be sampled.
DECAY = 0.2
LOOSE_GOALS = [
    DecayRate(rate=DECAY),
    Sensitivity(limit=15, at="controls"),
    ControllerPoles(frequency=0.8 * math.pi / PERIOD, models=[0]),
]
# The top speed rises in steps, so that each law is nearly stable at the next. The last step is repeated until
# the box is proven.
TOP_SPEEDS, MOST_REPEATS = [37, 38, 39, 40, 41, 42, 42.5, 43, 43.5, 43.75, 44, 44.2], 10


class Aircraft:
    """The tabulated models, and those between them and in the box. A is quadratic in the speed."""

    def __init__(self, folder: Path) -> None:
        self.table = tg.load(folder / ORIGINAL, variable="GeriFDsysPID2_IO", parametric=True)
        self.speeds = [each["Vinf"] for each in self.table.samples]
        models = [self.table.at(Vinf=speed) for speed in self.speeds]
        terms = np.polynomial.polynomial.polyfit(self.speeds, [each.A.ravel() for each in models], 2)
        self._terms, self._like = terms.reshape(3, *models[0].A.shape), models[0]

    def at(self, V, f1=1.0, f2=1.0, f3=1.0, damping=1.0, gain=1.0, hold=False) -> tg.System:
        """The modal accelerations, and the sensors that read them, have the stiffness and the damping."""
        A0, A1, A2 = self._terms.copy()
        rows, factors = np.r_[11:17, 43:49], np.array([f1, f2, f3, 1, 1, 1])
        A0[rows, 5:11] *= factors**2
        A0[rows, 11:17] *= factors * damping
        model = self._like.with_matrices(
            A0 + A1 * V + A2 * V**2, gain * self._like.B, self._like.C, self._like.D
        )
        return model.delayed(inputs=PERIOD / 2).pade(1) if hold else model

    def scaled(self, V, **box) -> tg.System:
        return np.linalg.inv(SENSOR_UNITS) * self.at(V, **box) * COMMAND_UNIT


def published_laws(folder: Path) -> dict[str, tg.System]:
    """As u = K y. The project closes its loops as u = −K y."""
    hinf = (
        {"published H∞": tg.load(folder / CONVERTED, variable="hinf")}
        if (folder / CONVERTED).exists()
        else {}
    )
    return hinf | {"published MIDAAS": -tg.load(folder / ORIGINAL, variable="C")}


def design(aircraft: Aircraft, seed: int = 0) -> tg.System:
    """Tune on a few cases, add the worst of the box, and go on until all goals are met and the box proven."""
    tuned, found = tune(aircraft, TOP_SPEEDS[0], [], starts=6, seed=seed), []
    for top in TOP_SPEEDS + TOP_SPEEDS[-1:] * MOST_REPEATS:
        corners = [{"V": top, **each} for each in CORNERS if each["damping"] < 1]
        tuned = tune(aircraft, top, corners + found, starts=1, start=tuned)
        law = COMMAND_UNIT * tuned.system * np.linalg.inv(SENSOR_UNITS)
        law = law.renamed(inputs=aircraft.table.outputs, outputs=aircraft.table.inputs)
        worse, gamma = weak_points(aircraft, law, top), tuned.report.gamma
        print(f"Up to {top} m/s, the worst goal is {gamma:.2f}, with {len(worse)} new cases.", flush=True)
        if top == TOP_SPEEDS[-1] and gamma <= 1 and not worse:
            speed, proof = max(proofs(aircraft, law).items())
            if speed > top or proof.found > 1:
                break
            worse = [{"V": speed, **proof.witness}]
        found += worse
    return law


def tune(aircraft: Aircraft, top: float, points: list[dict], **options) -> tg.Result:
    """The margins count at the points that are only a speed, and behind the hold at the top one."""
    speeds = [25, *np.linspace(33, top, 4), *(each["V"] for each in points if len(each) == 1)]
    nominal = [*map(aircraft.scaled, speeds), aircraft.scaled(top, hold=True)]
    in_box = [each for each in points if len(each) > 1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # each step is cut short on purpose
        return tg.synthesise(
            nominal + [aircraft.scaled(**each) for each in in_box],
            n_measurements=8,
            n_controls=4,
            order=ORDER,
            goals=[replace(MARGINS, models=range(len(nominal))), *GAIN_LIMITS, *LOOSE_GOALS],
            structure=FixedOrder(strictly_proper=True, stable=True),
            iterations=60 if in_box else 150,
            gentle=0,
            **options,
        )


def weak_points(aircraft: Aircraft, law: tg.System, top: float) -> list[dict]:
    """The least damped corners, the worst point in the box and the speed of least margins, if they fail."""

    def decay(point: dict) -> float:
        return -np.linalg.eigvals(tg.feedback(aircraft.at(**point), law, sign=1).A).real.max()

    corners = [{"V": speed, **each} for speed in aircraft.speeds if 30 <= speed <= top for each in CORNERS]
    points = [min(corners, key=decay)]
    if top == TOP_SPEEDS[-1]:
        points.append(min((each | {"hold": True} for each in corners), key=decay))
        box = tg.ModelFamily(aircraft.at, {"V": (25, top), **BOX})
        points.append(worst_case(box, controller=law, goals=DecayRate(rate=DECAY)).parameters)
    margins = worst_case(tg.ModelFamily(aircraft.at, {"V": (25, top)}), controller=law, goals=MARGINS)
    return [each for each in points if decay(each) < DECAY / 2] + [margins.parameters] * (margins.gamma > 1)


@cache
def proofs(aircraft: Aircraft, law: tg.System) -> dict[float, StabilityMargin]:
    """The proof of the box at each tabulated speed, up to the first at which it fails."""
    found = {}
    for speed in itertools.takewhile(lambda V: Loop(aircraft.at(V), law).is_stable(), aircraft.speeds):
        box = uncertain_family(tg.ModelFamily(partial(aircraft.at, speed), BOX))
        found[speed] = stability_margin(tg.feedback(box, law, sign=1), up_to=1, tolerance=0.01, seconds=30)
        if found[speed].proven < 1:
            break
    return found


@dataclass
class Clearance:
    """A law's margins over the speeds, and its proofs of the box up to the first speed at which one fails."""

    law: tg.System
    curves: MarginCurves
    proofs: dict[float, StabilityMargin]
    corners_up_to: float | None

    @property
    def proven_up_to(self) -> float | None:
        return max((speed for speed, proof in self.proofs.items() if proof.proven >= 1), default=None)


def clear(aircraft: Aircraft, law: tg.System) -> Clearance:
    """A sampled law gets no proof, since its loop round a continuous aircraft is no single system."""
    curves = margin_curves(tg.ModelFamily(aircraft.at, {"V": (25, 45)}), law)

    def is_stable_at_corners(speed: float) -> bool:
        return all(Loop(aircraft.at(speed, **each), law).is_stable() for each in CORNERS)

    return Clearance(
        law,
        curves,
        {} if law.dt else proofs(aircraft, law),
        max(itertools.takewhile(is_stable_at_corners, aircraft.speeds), default=None),
    )


def speed_text(speed: float | None) -> str:
    """Rounded down, so that the text holds too."""
    return "none" if speed is None else f"{math.floor(10 * speed + 1e-9) / 10:.1f}"


def limits_of(aircraft: Aircraft, ours: Clearance) -> list[Limit]:
    scaled = ours.law * SENSOR_UNITS / COMMAND_UNIT
    gains = zip(GAIN_LIMITS, check(aircraft.scaled(25), scaled, GAIN_LIMITS).goals, strict=True)
    speeds = {
        "6 dB and 45° in each loop, up to": ours.curves.holds_up_to,
        "proven stable in the box, up to": ours.proven_up_to,
    }
    return [
        *(
            Limit(name, f"{speed_text(speed)} m/s", f"{REQUIRED_SPEED:g} m/s", (speed or 0) >= REQUIRED_SPEED)
            for name, speed in speeds.items()
        ),
        *(
            Limit(goal.name, f"{found.value * goal.limit:.4g}", f"{goal.limit:g}", found.value <= 1)
            for goal, found in gains
        ),
        Limit("order", str(ours.law.order), "8", ours.law.order <= 8),
    ]


def report(
    aircraft: Aircraft, cleared: dict[str, Clearance], checksums: dict[str, str]
) -> tuple[Page, list[Limit]]:
    limits = limits_of(aircraft, cleared["this law"])
    page = Page(
        "Flutter suppression on the mAEWing1", "One fixed law from 25 m/s up, beside the published ones"
    )
    sampled = cleared["this law at 150 Hz"]
    page.verdict(
        all(each.met for each in limits),
        f"The continuous law meets {sum(each.met for each in limits)} of {len(limits)} requirements. Sampled "
        f"at 150 Hz, it keeps its margins up to {speed_text(sampled.curves.holds_up_to)} m/s, and is stable "
        f"at the box's corners up to {speed_text(sampled.corners_up_to)} m/s.",
    )
    page.limits(limits)
    page.text("The gains are those of the law with accelerations in g and commands in units of 3°.")

    page.section("How far each law holds")
    flutter = tg.ModelFamily(aircraft.at, {"V": (25, 45)}).crossing().value
    page.table(
        ("law", "order", "stable", "with 6 dB and 45°", "at the box's corners", "in the whole box, proven"),
        [
            (
                name,
                each.law.order,
                speed_text(loss.held) if (loss := each.curves.losses["stable"]) else "45 or more",
                speed_text(each.curves.holds_up_to),
                speed_text(each.corners_up_to),
                "not tried" if each.law.dt else speed_text(each.proven_up_to),
            )
            for name, each in cleared.items()
        ],
        f"Up to these speeds, in m/s. The models end at 45. Without a law, flutter is at {flutter:.1f}.",
    )
    page.text(
        "The box has the first three modal frequencies within 5 %, all modal damping from half to one and a "
        "half times, and the flaps' effect within 20 %. Its corners and its proofs are at the tabulated "
        "speeds, every 0.5 m/s. A proof covers every point of the box and every frequency; the corners are "
        "only a search."
    )
    page.table(
        ("law", "where the proof stops"),
        [(name, stop_text(each)) for name, each in cleared.items() if each.proofs],
    )

    add_margins(page, aircraft, cleared)

    page.section("What this does not cover")
    page.text(
        "The models are linear, with the actuators and their delay, and have no autopilot, gust, noise or "
        "rate limit. The published laws were judged with an autopilot, so their published speeds differ "
        "slightly. The margins are those of the nominal aircraft. Between the tabulated speeds the box is "
        "searched, not proven."
    )
    page.provenance({"order": ORDER, "period": PERIOD, "box": BOX, "SHA-256": checksums})
    return page, limits


def add_margins(page: Page, aircraft: Aircraft, cleared: dict[str, Clearance]) -> None:
    page.section("Margins")
    figure, axes = new_figure(2, 2, sharex=True)
    plot_margins({name: each.curves for name, each in cleared.items()}, axes)
    page.figure(
        figure,
        "The least margin of any flap or sensor with the other loops closed, against the speed in m/s. A "
        "negative one is that of an unstable loop.",
    )
    at_40 = {name: Loop(aircraft.at(40), each.law).margin_table() for name, each in cleared.items()}
    page.table(
        ("law", "at the sensors", "at the flaps", "at both"),
        [
            (name, *np.round([table.disk_at_measurements, table.disk_at_controls, table.disk_at_both], 2))
            for name, table in at_40.items()
        ],
        "Disk margins at 40 m/s, for changes in many loops at once. They were not tuned for.",
    )
    for name in ("this law", "this law at 150 Hz"):
        header, *rows = Loop(aircraft.at(REQUIRED_SPEED), cleared[name].law).margin_table().rows()
        page.table(header, rows, f"Each loop of {name}, at {REQUIRED_SPEED:g} m/s.")


def stop_text(cleared: Clearance) -> str:
    speed, proof = max(cleared.proofs.items())
    if proof.proven >= 1:
        return f"It holds at {speed:g} m/s, the last speed with a stable nominal loop."
    if proof.found > 1:
        return f"At {speed:g} m/s only {proof.proven:.2f} of the box is proven, and no failure was found."
    where = ", ".join(f"{name} = {value:.3f}" for name, value in proof.witness.items())
    return f"At {speed:g} m/s it is unstable at {proof.frequency:.1f} rad/s, with {where}."


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA_FOLDER")
    parser.add_argument("out", type=Path, metavar="OUTPUT_FOLDER")
    arguments = parser.parse_args()
    aircraft, published = Aircraft(arguments.data), published_laws(arguments.data)
    arguments.out.mkdir(parents=True, exist_ok=True)

    law = design(aircraft)
    sampled = tg.discretise(law, PERIOD)
    tg.save(law, arguments.out / "law.mat")
    tg.save(sampled, arguments.out / "law.c")

    laws = {"this law": law, "this law at 150 Hz": sampled.system} | published
    cleared = {name: clear(aircraft, each) for name, each in laws.items()}
    files = filter(Path.exists, (arguments.data / ORIGINAL, arguments.data / CONVERTED))
    checksums = {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files}
    page, limits = report(aircraft, cleared, checksums)
    page.write(arguments.out / "report.html")
    for each in limits:
        print(f"{each.name}: {each.value} (limit {each.bound}) {'met' if each.met else 'NOT MET'}")
    return 0 if all(each.met for each in limits) else 1


if __name__ == "__main__":
    raise SystemExit(main())
