"""What a study found beyond its nominal cases, and what the verdict says of it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from tangentia.plugin import number_of
from tangentia.report import Limit
from tangentia_gust._study._envelope import Envelope
from tangentia_gust._study._failure_cases import Failure, failure_modes
from tangentia_gust._study._specification import Specification
from tangentia_gust._study._variants import BoxFindings, varied_name
from tangentia_gust._study._words import described, number, some, unit_of

NOMINAL = "nominal"


@dataclass(frozen=True, kw_only=True)
class Clearance:
    """Uncertainty, failures, and what the models rest on.

    Attributes:
        stabilised: The cases that are unstable without a law.
        stabiliser: Which law stands for none in those, in words.
        model_notes: For each case, what is known of its model's accuracy.
        checksums: The SHA-256 of each input, by name.
    """

    box: BoxFindings = field(default_factory=BoxFindings)
    failure_loads: Mapping[str, Failure] = field(default_factory=dict)
    stabilised: Sequence[str] = ()
    stabiliser: str = ""
    model_notes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    checksums: Mapping[str, str] = field(default_factory=dict)


def unstable_variants(box: BoxFindings) -> list[str]:
    return [varied_name(case, name) for name, each in box.variants.items() for case in each.envelope.unstable]


def stability_limit(study: Specification, box: BoxFindings) -> Iterator[Limit]:
    if study.uncertainty is None:
        return
    unstable, proven = unstable_variants(box), sum(each.proven >= 1 for each in box.proofs.values())
    needs_proof = study.uncertainty.proof_seconds is not None
    found = f"proven in {proven} of {number_of(len(study.cases), 'case')}" if needs_proof else "none unstable"
    yield Limit(
        "Stable over the uncertainty",
        f"unstable at {some(unstable)}" if unstable else found if box.tried else "not searched",
        "proven in every case" if needs_proof else "at every point tried",
        bool(box.tried) and not unstable and (proven == len(study.cases) or not needs_proof),
    )


def box_sentences(study: Specification, box: BoxFindings) -> Iterator[str]:
    if box.lacks_baseline:
        yield (
            "In part of the box the aircraft is UNSTABLE without the law. Relief and rises there are "
            "against the nominal loads, and near its edge the search may have missed their worst."
        )
    unproven = [name for name in study.cases if name not in box.proofs or box.proofs[name].proven < 1]
    if unstable := unstable_variants(box):
        yield f"The loop is UNSTABLE within the uncertainty ({some(unstable)})."
    elif study.uncertainty and unproven:
        where = f"{number_of(len(unproven), 'case')} ({some(unproven)})"
        yield f"No unstable point was found, but stability over the uncertainty is NOT proven in {where}."
        yield from list(dict.fromkeys(each.reason for each in box.proofs.values() if each.reason))[:1]
    elif study.uncertainty:
        is_sampled = study.channels.measurements and (study.dt or getattr(study.controller, "dt", 0))
        sampled = ", for the law's continuous equivalent" * bool(is_sampled)
        yield f"Stability over the uncertainty is proven in every case{sampled}."


def failure_limit(study: Specification, failures: Mapping[str, Failure]) -> Iterator[Limit]:
    if failures and study.failure_cases and (allowed := study.failure_cases.allowed):
        name, worst = max(failures.items(), key=lambda item: item[1].ratio)
        value = f"{worst.ratio:.3f} at {worst.load}" if math.isfinite(worst.ratio) else "unstable"
        yield Limit(
            "Worst failure, over the loads without a law",
            f"{value}, {name}",
            f"at most {allowed:g}",
            worst.ratio <= allowed,
        )


def unjudged_failures(study: Specification) -> dict[str, str]:
    """Each failure that the study does not judge, with the reason."""
    modes = failure_modes(study.failure_cases, study.limits, study.channels)
    preview = {"the preview sensor's failure": "it is not modelled"} if study.preview else {}
    return {" ".join(mode): lack for mode, lack in modes.items() if lack} | preview


def failure_sentences(study: Specification, clearance: Clearance, envelope: Envelope) -> Iterator[str]:
    if unstable := clearance.stabilised:
        yield (
            f"Without a law the aircraft is UNSTABLE in {number_of(len(unstable), 'case')} "
            f"({some(unstable)}). The loads “without the law” there are those under {clearance.stabiliser}."
        )
    if clearance.failure_loads:
        name, worst = max(clearance.failure_loads.items(), key=lambda item: item[1].ratio)
        size = number(worst.loads[worst.load], f" {unit_of(worst.load, envelope.channels)}")
        load = described(worst.load, envelope.channels)
        effect = f"{load} reaches {size}, {worst.ratio:.2f} times its worst without a law"
        yield f"The worst failure is {name}: {'the loop is unstable' if math.isinf(worst.ratio) else effect}."
    if study.failure_cases is None:
        yield "Hard-overs, jams and oscillations are not judged: set failure_cases."
    elif unjudged := list(unjudged_failures(study)):
        yield f"NOT judged: {'; '.join(unjudged)}."
