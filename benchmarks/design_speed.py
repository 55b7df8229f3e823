"""The speed of designs, against an earlier commit: python benchmarks/design_speed.py DATA PYTHON

PYTHON is an interpreter that has that commit installed, and DATA holds compleib/ and aircraft/maewing1/. Each
side runs this file in a process of its own, on one BLAS thread. Times are CPU seconds, with those of workers.
The exit code is 1 if a target is missed.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io

import tangentia as tg
from tangentia.synthesis import ControllerGain, DiskMargin, Sensitivity

# The speed in m/s, and the box of examples/maewing1_flutter.py.
BOX = {"V": (25, 40), **dict.fromkeys(("f1", "f2", "f3"), (0.95, 1.05)), "z": (0.5, 1.5), "gain": (0.8, 1.2)}
WORSE = 1.02


def cpu_seconds() -> float:
    spent = os.times()
    return time.process_time() + spent.children_user + spent.children_system


def timed(*problem: Any, **options: Any) -> dict[str, Any]:
    started = cpu_seconds()
    try:
        report = tg.synthesise(*problem, **options).report
        outcome = {"gamma": report.gamma, "converged": bool(report.converged), "steps": report.iterations}
    except tg.TangentiaError:
        outcome = {"gamma": math.inf, "converged": False, "steps": 0}
    return outcome | {"seconds": cpu_seconds() - started}


def compleib(path: Path) -> dict[str, Any]:
    m = {name: value.astype(float) for name, value in io.loadmat(path).items() if name[0] != "_"}
    sizes = len(m["C"]), m["B"].shape[1]
    D = np.block([[m["D11"], m["D12"]], [m["D21"], np.zeros(sizes)]])
    plant = tg.System(m["A"], np.hstack([m["B1"], m["B"]]), np.vstack([m["C1"], m["C"]]), D)
    return timed(plant, *sizes, 2)


def maewing1(data: Path) -> Callable[..., tg.System]:
    """With accelerations in g and commands in units of 3°."""
    file = data / "aircraft/maewing1/Geri_MIDAAS_FluttSuppr_Rnd2_SET08_wrolloff.mat"
    models = list(tg.load_family(file, variable="GeriFDsysPID2_IO").values())
    terms = np.polynomial.polynomial.polyfit(np.linspace(25, 45, 41), [each.A.ravel() for each in models], 2)
    B, C = models[0].B * math.radians(3), models[0].C / np.array([1.0, 1, *[32] * 6])[:, None]

    def at(V: float, f1: float = 1, f2: float = 1, f3: float = 1, z: float = 1, gain: float = 1) -> tg.System:
        A0, A1, A2 = terms.reshape(3, len(B), len(B)).copy()
        rows, factors = np.r_[11:17, 43:49], np.array([f1, f2, f3, 1, 1, 1])
        A0[rows, 5:11] *= factors**2
        A0[rows, 11:17] *= factors * z
        return tg.System(A0 + A1 * V + A2 * V**2, gain * B, C)

    return at


def box(data: Path) -> dict[str, Any]:
    goals = [Sensitivity(at="controls"), ControllerGain(limit=2.356, hard=True)]
    return timed(maewing1(data), 8, 4, 4, ranges=BOX, goals=goals)


def steps(data: Path) -> list[float]:
    """The seconds of a step with each goal at the 8 sensors, from one start."""
    design = partial(timed, plant := maewing1(data)(36), 8, 4, 4, starts=1, iterations=100)
    start = tg.synthesise(plant, 8, 4, 4, goals=Sensitivity(at="controls"), starts=1, iterations=20, gentle=0)
    outcomes = [design(goals=goal, start=start.system) for goal in (Sensitivity(), DiskMargin())]
    return [each["seconds"] / each["steps"] for each in outcomes]


def serve() -> None:
    """Answer each line, a job's name and its path, with a line of JSON."""
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        name, path = json.loads(line)
        print(json.dumps({"compleib": compleib, "box": box, "steps": steps}[name](Path(path))), flush=True)


class Side:
    def __init__(self, python: str, *, is_ours: bool) -> None:
        environment = {name: value for name, value in os.environ.items() if is_ours or name != "PYTHONPATH"}
        self.process = subprocess.Popen(
            [python, __file__, "--serve"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=environment | {"OPENBLAS_NUM_THREADS": "1"},
        )

    def __call__(self, job: str, path: Path) -> Any:
        print(json.dumps([job, str(path)]), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())


def compleib_row(data: Path, sides: list[Side]) -> tuple[bool, list[str]]:
    """The sides take turns at each plant, as a machine's speed drifts."""
    paths = sorted((data / "compleib").glob("*.mat"))
    small = [path for path in paths if {name: shape for name, shape, _ in io.whosmat(path)}["A"][0] <= 60]
    found = {path.stem: [side("compleib", path) for side in sides] for path in small}
    ours, theirs = (sum(each[side]["seconds"] for each in found.values()) for side in (0, 1))
    gammas = {name: (now["gamma"], before["gamma"]) for name, (now, before) in found.items()}
    worse = [f"{name} {now:.3g} / {old:.3g}" for name, (now, old) in gammas.items() if now > WORSE * old]
    better = sum(WORSE * now < before for now, before in gammas.values())
    remark = f"over 2 % better on {better}, and worse on {len(worse)}: {', '.join(worse)}"
    cells = [f"order 2 on {len(found)} plants", f"**{theirs / ours:.2f}** times as fast", "2.5"]
    return theirs >= 2.5 * ours and not worse, [*cells, f"{ours:.0f} / {theirs:.0f}", remark]


def steps_row(data: Path, sides: list[Side]) -> tuple[bool, list[str]]:
    (plain, disk), (plain_before, disk_before) = (side("steps", data) for side in sides)
    cells = ["a step with `DiskMargin`", f"**{disk / plain:.1f}** times one with `Sensitivity`", "3"]
    remark = f"with `Sensitivity`, {plain:.2g} / {plain_before:.2g} s"
    return disk <= 3 * plain, [*cells, f"{disk:.2g} / {disk_before:.2g}", remark]


def box_row(data: Path, sides: list[Side]) -> tuple[bool, list[str]]:
    ours, theirs = (side("box", data) for side in sides)
    ratio = theirs["seconds"] / ours["seconds"]
    remark = " / ".join(
        f"gamma {each['gamma']:.4g}, {'' if each['converged'] else 'not '}converged"
        for each in (ours, theirs)
    )
    cells = ["`ranges=` on the mAEWing1", f"**{ratio:.2f}** times as fast", "3"]
    return ratio >= 3 and ours["converged"], [
        *cells,
        f"{ours['seconds']:.0f} / {theirs['seconds']:.0f}",
        remark,
    ]


def main() -> int:
    from speed import print_header, print_row  # it imports what the earlier commit may lack

    rows = {"compleib": compleib_row, "steps": steps_row, "box": box_row}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("python")
    parser.add_argument("--only", choices=rows, nargs="+", default=list(rows))
    arguments, all_met = parser.parse_args(), True
    sides = [Side(sys.executable, is_ours=True), Side(arguments.python, is_ours=False)]
    print_header("job", "result", "target", "CPU s, now / before", "")
    for name in arguments.only:
        is_met, cells = rows[name](arguments.data, sides)
        print_row(*cells)
        all_met &= is_met
    for side in sides:
        side.process.communicate()
    return int(not all_met)


if __name__ == "__main__":
    raise SystemExit(serve() if sys.argv[1:] == ["--serve"] else main())
