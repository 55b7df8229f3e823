"""What each discretiser keeps of one continuous law's relief, and the actuator rate that it needs.

Usage: python benchmarks/sampled_relief.py [MODEL.mat]

With DLR's model it runs on the CRM's nominal case, and without it on the synthetic jet's six cases.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from tangentia_gust import Design, Envelope, Study, demo_study

PERIODS = (0.02, 0.04, 0.08)


def nominal_crm(model: Path) -> Study:
    sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
    from crm_gust_study import crm_study

    study = crm_study(model)
    return replace(study, cases={"nominal": study.cases["nominal"]})


def root_and_rate(envelope: Envelope) -> tuple[float, float]:
    root = next(iter(envelope.loads.values()))
    return root.relief, max(envelope.actuators[name].value for name in envelope.channels.rates)


def cells(envelope: Envelope, full: float) -> str:
    relief, rate = root_and_rate(envelope)
    return "unstable | " if envelope.unstable else f"{100 * relief / full:.0f} % | {rate:.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model", type=Path, nargs="?")
    model = parser.parse_args().model
    study = nominal_crm(model) if model else demo_study()
    study = replace(study, channels=replace(study.channels, groups={}))
    continuous = replace(study, dt=0.0, steps=(), design=Design(iterations=60, compare=False)).run()
    full, rate = root_and_rate(continuous.envelope)
    print(f"The continuous law takes {100 * full:.1f} % off the root, at {rate:.1f}°/s.\n")
    sampled = [
        replace(study, steps=(), controller=continuous.controller, dt=dt).run().envelopes for dt in PERIODS
    ]
    print("| method |", " | ".join(f"{dt} s: kept | rate" for dt in PERIODS), "|\n" + "|---" * 7 + "|")
    for method in study.design.discretisers:
        print(f"| {method} |", " | ".join(cells(envelopes[method], full) for envelopes in sampled), "|")
