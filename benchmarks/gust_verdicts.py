"""Whether a study's verdict survives brute force: 200 gradients at 8 arrivals, each stepped in time.

Usage: python benchmarks/gust_verdicts.py [--crm MODEL.mat] [--demo] [--seeds 10] [--torsion]

With --torsion it designs the CRM's law under limits on the rise of torsion instead.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from tangentia.simulation import Loop
from tangentia_gust import BusinessJet, Case, Design, FlightPoint, Limits, Study, StudyResult, demo_study

GRADIENTS, ARRIVALS = np.linspace(9, 107, 200), 8


def seeded_study(seed: int) -> Study:
    """One to three cases of the jet, with a period, an order and limits drawn at random."""
    rng, cases = np.random.default_rng(seed), {}
    for index in range(rng.integers(1, 4)):
        altitude = rng.uniform(0, 12000)
        speed = min(180 + altitude / 100, 250) * rng.uniform(0.8, 1)
        flight = FlightPoint(altitude_m=altitude, true_airspeed_m_s=speed)
        fuel, payload, delay = rng.uniform([0, 0, 0.01], [6000, 1500, 0.06]).tolist()
        jet = BusinessJet(flight=flight, fuel_kg=fuel, payload_kg=payload, delay=delay)
        cases[f"case {index + 1}"] = Case(model=jet, flight=flight)
    rise = {"wing torsion": rng.uniform(0.05, 0.3)} if seed % 2 else {}
    return replace(
        demo_study(),
        cases=cases,
        limits=Limits(
            relief={"tail_root": 0.0}, position=rng.uniform(4, 20), rate=rng.uniform(30, 70), rise=rise
        ),
        dt=float(rng.choice([0.01, 0.02, 0.04, 0.06, 0.08])),
        design=Design(order=int(rng.integers(2, 5)), iterations=20, compare=False),
        gradients=int(rng.integers(2, 9)),
        steps=(),
    )


def brute_force(result: StudyResult, seconds: float) -> tuple[dict[str, float], dict[str, float]]:
    """The worst peak of each output without the law and with it."""
    study, law, worst = result.study, result.controller, [{}, {}]
    names = [*result.envelope.all_loads, *result.envelope.actuators]
    for case in study.cases.values():
        plant = case.plant(study.channels)
        plant = plant[[*names, *study.channels.measurements], :]
        gusts = study.certification.gusts(case.flight, GRADIENTS, both_signs=False)
        late = [replace(gust, start_s=law.dt * k / ARRIVALS) for gust in gusts for k in range(ARRIVALS)]
        for found, loop, runs in zip(worst, (Loop(plant), Loop(plant, law)), (gusts, late), strict=True):
            size = 8000 // len(names)
            for first in range(0, len(runs), size):
                peaks = loop.simulate(runs[first : first + size], seconds, step=0.004).peaks.max(axis=0)
                found |= {
                    name: max(peak, found.get(name, 0)) for name, peak in zip(names, peaks, strict=False)
                }
    return worst[0], worst[1]


def row(label: str, study: Study, seconds: float = 4.0) -> str:
    result = study.run()
    (without, with_law), limits, channels = brute_force(result, seconds), study.limits, result.study.channels
    bounds = {name: (1 - share) * without[name] for name, share in limits.relief.items()}
    for group, share in limits.rise.items():
        bounds |= {name: (1 + share) * without[name] for name in channels.groups[group].outputs}
    bounds |= dict.fromkeys(channels.positions, limits.position) | dict.fromkeys(channels.rates, limits.rate)
    reported = {
        name: load.with_law for name, load in result.envelope.all_loads.items()
    } | result.envelope.actuators
    over_limit = max(with_law[name] / bound for name, bound in bounds.items())
    over_report = max(with_law[name] / peak.value for name, peak in reported.items() if peak.value)
    met = f"{sum(limit.met for limit in result.limits)} of {len(result.limits)}"
    return f"| {label} | {len(reported)} | {met} | {over_limit:.4f} | {over_report:.4f} |"


def torsion_row(study: Study, rise: float | None) -> str:
    """The relief that is left over all five cases, with every other limit as it is and no turbulence load up."""
    inboard = list(study.channels.stations)[:4]
    limits = replace(
        study.limits,
        relief={name: share for name, share in study.limits.relief.items() if name not in inboard},
        turbulence=dict.fromkeys(study.channels.loads, 0.0),
        rise={} if rise is None else {"wing torsion": rise, "tailplane torsion": rise},
    )
    result = replace(study, limits=limits, design=Design(order=6, compare=False), steps=()).run()
    envelope, reliefs = result.envelope, result.envelope.reliefs()
    torsion = -min(share for name, share in reliefs.items() if "torsion" in name)
    cells = [
        f"{100 * share:.1f} %" for share in (*(envelope.loads[name].relief for name in inboard), torsion)
    ]
    return f"| {'none' if rise is None else f'{100 * rise:g} %'} | {' | '.join(cells)} | {result.passed} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--crm", type=Path)
    parser.add_argument("--demo", action="store_true")
    parser.add_argument("--seeds", type=int, default=0)
    parser.add_argument("--torsion", action="store_true")
    arguments = parser.parse_args()
    sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
    from crm_gust_study import crm_study

    if arguments.torsion:
        print("| limit | root | 10 m | 15 m | 20 m | largest rise of torsion | limits met |")
        for rise in (0.1, 0.3):
            print(torsion_row(crm_study(arguments.crm), rise), flush=True)
        sys.exit()
    studies = {f"seed {seed}": seeded_study(seed) for seed in range(arguments.seeds)}
    studies |= {"demo": demo_study()} if arguments.demo else {}
    studies |= {"CRM": crm_study(arguments.crm)} if arguments.crm else {}
    print("| study | outputs | limits met | highest peak over its limit | over the reported peak |")
    for label, study in studies.items():
        # The laws that are only compared play no part in the verdict.
        print(row(label, replace(study, design=replace(study.design, compare=False), steps=())), flush=True)
