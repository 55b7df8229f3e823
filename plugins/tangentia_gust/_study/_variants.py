"""The points of the box that a study has found, and the law's verification there."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import tangentia as tg
from tangentia.pipeline import FamilyResult
from tangentia_gust._aircraft._case import Case, Setting
from tangentia_gust._aircraft._preview import feedback_part
from tangentia_gust._aircraft._uncertainty import Uncertainty, Values, varied
from tangentia_gust._design._requirements import Limits
from tangentia_gust._study._assessment import outcome, verify, without_law
from tangentia_gust._study._envelope import Envelope, Outcome, counted
from tangentia_gust._study._stability_proof import StabilityProof, proof_record
from tangentia_gust._study._worst_points import criteria, figures_of, worst_points

# The search follows the loads without a law in the cases that size most of them. Each costs as much as a case
# of its own, so there are at most this many.
_MOST_REFERENCES = 3


@dataclass(frozen=True, kw_only=True)
class Variant:
    """The aircraft at a point of the box at which the search found some limit to be worst.

    Attributes:
        values: Each parameter there: a factor, or a delay in seconds. `Uncertainty.plant(...).at` takes them.
        envelope: The true loop's figures there, in the cases that the search chose. Its baseline is the same
            aircraft without the law, in those cases and in all that size a load without it.
    """

    values: Values
    envelope: Envelope


@dataclass(frozen=True)
class BoxFindings:
    """The variants by name, the proof of each case, and how many points the search tried.

    `lacks_baseline` tells that at one of them the aircraft is unstable without the law.
    """

    variants: Mapping[str, Variant] = field(default_factory=dict)
    proofs: Mapping[str, StabilityProof] = field(default_factory=dict)
    tried: int = 0
    lacks_baseline: bool = False


def varied_name(case: str, variant: str) -> str:
    return f"{case} ({variant})"


class BoxRun:
    """A study's work on its box. From law to law, a point keeps its name and its loads without a law.

    Attributes:
        found: What is known of the latest law.
        cases: Each case at each point at which it has been flown, by its `varied_name`.
        is_to_prove: Whether that law is nominally stable, and still lacks its proof.
        failures: The reason for each piece of that law's work that failed.
    """

    def __init__(
        self,
        setting: Setting,
        limits: Limits,
        uncertainty: Uncertainty,
        map_cases: Callable[..., FamilyResult],
    ) -> None:
        self._setting, self._limits, self._uncertainty, self._map = setting, limits, uncertainty, map_cases
        self.found, self.cases, self.failures = BoxFindings(), dict[str, Case](), dict[str, str]()
        self._points: dict[str, Values] = {}
        self._places: dict[str, tuple[str, str]] = {}
        self._baseline: dict[str, Outcome] = {}
        self._lacks_baseline = False

    def search(
        self, law: tg.System, cases: Mapping[str, Case], nominal: Envelope, again: Sequence[str]
    ) -> None:
        """Verify a law at the worst point of each limit, and `again` in the varied cases of these names."""
        self._law, self._own_cases, self._nominal, self.failures = law, cases, nominal, {}
        self.found, self.is_to_prove = (
            BoxFindings(),
            not nominal.unstable and bool(self._uncertainty.proof_seconds),
        )
        if nominal.unstable:
            return
        figures = {name: figures_of(each) for name, each in nominal.cases.items()}
        wanted = [
            (each, max(float(each.scores(figures[name]).max()) for name in counted(nominal.cases)))
            for each in criteria(self._limits, nominal)
        ]
        sizing = [name for name, _ in Counter(self._sizing_cases()).most_common(_MOST_REFERENCES)]
        references = [(cases[name], figures_of(nominal.baseline[name])) for name in sizing]
        work = partial(worst_points, self._setting, self._limits, self._uncertainty, law, wanted, references)
        records = self._results(
            work, {name: (cases[name], figures[name]) for name in cases}, "the search of "
        )
        places = [self._places[name] for name in again if name in self._places]
        places += [self._place(name, point) for name, each in records.items() for point in each["unstable"]]
        with_loads = [name for name in records if not cases[name].stability_only]
        for index in range(len(wanted) if with_loads else 0):
            name = max(with_loads, key=lambda name: records[name]["scores"][index])
            if point := records[name]["points"][index]:
                places.append(self._place(name, point))
        self.found = BoxFindings(tried=sum(each["tried"] for each in records.values()))
        self._verify(places)

    def prove(self) -> None:
        """Prove the latest law's stability, and verify it at each witness against that."""
        self.is_to_prove = False
        channels = replace(self._setting.channels, groups={})
        work = partial(
            proof_record,
            channels,
            self._uncertainty,
            self._uncertainty.proof_seconds or 0.0,
            feedback_part(self._law, len(channels.measurements)),
        )
        records = self._results(work, self._own_cases, "the proof of ")
        proofs = {
            name: StabilityProof(proven=each["proven"], reason=each["reason"])
            for name, each in records.items()
        }
        self.found = replace(self.found, proofs=proofs)
        self._verify(
            [self._place(name, point) for name, each in records.items() for point in each["witness"]]
        )

    def _place(self, case: str, values: Values) -> tuple[str, str]:
        variant = next((name for name, each in self._points.items() if each == values), None)
        variant = variant or f"variant {len(self._points) + 1}"
        self._points[variant] = values
        return case, variant

    def _verify(self, places: Sequence[tuple[str, str]]) -> None:
        """Add these cases at these points to the variants."""
        setting, sizing = self._setting, dict.fromkeys(self._sizing_cases())
        bare = self._varied([*places, *((case, variant) for _, variant in places for case in sizing)])
        new = {name: case for name, case in bare.items() if name not in self._baseline}
        for name, record in self._results(partial(without_law, setting), new).items():
            # Where the aircraft is unstable without a law, the nominal loads are the only measure.
            nominal = self._nominal.baseline[self._places[name][0]]
            own = replace(outcome(setting, name, new[name], record), stability_only=nominal.stability_only)
            self._baseline[name] = own if record["stable"] else nominal
            self._lacks_baseline |= not record["stable"] and not new[name].stability_only
        work = partial(verify, setting, self._limits, {"law": self._law}, {})
        records, variants = self._results(work, self._varied(places)), dict(self.found.variants)
        for name, record in records.items():
            case, variant = self._places[name]
            baseline = {
                self._places[each][0]: own
                for each, own in self._baseline.items()
                if self._places[each][1] == variant
            }
            flown = {case: outcome(setting, name, self.cases[name], record["law"])}
            known = variants[variant].envelope.cases if variant in variants else {}
            envelope = Envelope(
                channels=setting.channels,
                baseline=baseline or self._nominal.baseline,
                cases={**known, **flown},
            )
            variants[variant] = Variant(values=self._points[variant], envelope=envelope)
        self.found = replace(self.found, variants=variants, lacks_baseline=self._lacks_baseline)

    def _sizing_cases(self) -> Iterator[str]:
        """Those that size a load without the law. Leaving the others out can only understate a relief."""
        outcomes = counted(self._nominal.baseline)
        for name, load in self._nominal.all_loads.items():
            yield load.without.case
            yield max(outcomes, key=lambda case: outcomes[case].turbulence[name])

    def _varied(self, places: Sequence[tuple[str, str]]) -> dict[str, Case]:
        for case, variant in places:
            self._places[name := varied_name(case, variant)] = case, variant
            self.cases[name] = varied(self._own_cases[case], self._uncertainty, self._points[variant])
        return {varied_name(*place): self.cases[varied_name(*place)] for place in places}

    def _results(
        self, work: Callable[..., object], items: Mapping[str, object], what: str = ""
    ) -> Mapping[str, Any]:
        if not items:
            return {}
        family = self._map(work, items)
        self.failures |= {what + name: reason for name, reason in family.failures.items()}
        return family.results
