"""Searches from several starts, each of which builds on the one before it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from tangentia.numerics import ModalForm
from tangentia.plugin import progress
from tangentia_h2._candidate import Candidate
from tangentia_h2._exchange import exchanged
from tangentia_h2._fixed_point import iterate, left_basis, orthonormal, project, right_basis
from tangentia_h2._isometry import Triple
from tangentia_h2._norm import Norm
from tangentia_h2._starts import starts
from tangentia_h2._static_gain import pinned, static_miss, static_size
from tangentia_h2._target import Target

# Every start gets a few iterations, the better half some more, and only the leaders are taken to the end.
_FIRST_HEAT, _HEAT = 3, 15
# The tolerance at which a run is near enough to its end to be ranked.
_NEARLY = 1e-3
# In a band, poles outside it creep along flat valleys for ever, so a descent stops at this gain.
_FLAT = 1e-4
# Below this error, rounding decides which of two models measures better.
_BEYOND_RANKING = 1e-9
# A runner-up whose error is this many times the leader's after the heats is out of the race.
_OUT_OF_REACH = 1.25
# The share by which the error in a band may rise, to keep the static gain outside it from running away.
_STATIC_PRICE = 0.3


@dataclass(frozen=True)
class Search:
    target: Target
    order: int
    iterations: int
    tolerance: float

    def irka(self) -> Candidate:
        """The best point that meets the H2 interpolation conditions."""
        target, norm = self.target, Norm()

        def interpolate(form: ModalForm) -> Triple:
            return project(target, right_basis(target, form), left_basis(target, form))

        def run(start: Candidate, iterations: int, tolerance: float) -> Candidate:
            return iterate(target, interpolate, start, norm, min(iterations, self.iterations), tolerance)

        def heat(runners: Iterable[Candidate], iterations: int) -> list[Candidate]:
            return [each if each.converged else run(each, iterations, _NEARLY) for each in runners]

        begun = [replace(each, note=None, converged=False) for each in starts(target, self.order, norm)]
        if target.error(begun[0], norm) < _BEYOND_RANKING:
            return replace(begun[0], converged=True)
        runners = self._leaders(heat(progress(begun, "irka starts"), _FIRST_HEAT), norm, 3, 2.0)
        runners = self._leaders(heat(runners, _HEAT), norm)
        # A fixed point may repel, or lie above the best iterate. A descent meets the same conditions.
        ends = [
            each if each.converged else target.descended(each, norm, self.iterations, _NEARLY)
            for each in runners
        ]
        ends = [replace(each, converged=False) for each in [*ends, *runners, begun[0]]]
        ends.append(polished := run(exchanged(target, target.best(ends, norm), norm), _HEAT, self.tolerance))
        if not polished.converged:
            descended = target.descended(polished, norm, self.iterations, 100 * self.tolerance)
            # The error is flat at an optimum, so the conditions hold only well after it has stopped falling.
            polished = run(
                target.descended(descended, norm, self.iterations, 0.0), self.iterations, self.tolerance
            )
            ends.append(replace(polished, converged=polished.converged or descended.converged))
        return target.best(ends, norm)

    def fl_istia(self, norm: Norm) -> list[Candidate]:
        """The best stable iterate from each start, IRKA's result among them."""
        target = self.target
        Q = target.observability(norm)

        def interpolate(form: ModalForm) -> Triple:
            V = right_basis(target, form)
            return project(target, V, orthonormal(Q @ V))

        begun = [replace(self.irka(), start="irka", iterations=0), *starts(target, self.order, norm)]
        ends = []
        for start in progress(begun, "fl-istia starts"):
            end = iterate(target, interpolate, start, norm, self.iterations, max(self.tolerance, 1e-6))
            # Its fixed points are not optima, so running out of progress is as good an end as reaching one.
            settled = not end.broke_down and (
                end.converged or end.iterations - start.iterations < self.iterations
            )
            if target.error(start, norm) < target.error(end, norm) or end.matrices is start.matrices:
                note = end.note or "No step of FL-ISTIA improved on its start."
                end = replace(end, matrices=start.matrices, note=note)
            ends.append(replace(end, converged=settled))
        return ends

    def descent(self, begun: list[Candidate], norm: Norm, *, static_gain: bool = False) -> Candidate:
        """The best end of a descent on poles and residues from each of `begun`."""
        target = self.target
        best = target.best(begun, norm)
        objective = norm if norm.is_whole_axis else _held_outside(target, best, norm)
        objective = pinned(target, objective) if static_gain else objective
        tolerance = max(self.tolerance, _FLAT)
        heats = [
            target.descended(each, objective, min(_HEAT, self.iterations), tolerance)
            for each in progress(begun, "descents")
        ]
        ends = [
            each if each.converged else target.descended(each, objective, self.iterations, tolerance)
            for each in self._leaders(heats, objective)
        ]
        leader = self._leaders(ends, objective)[0]
        if static_gain:
            return leader
        if (traded := exchanged(target, leader, objective)) is not leader:
            ends.append(target.descended(traded, objective, self.iterations, tolerance))
        winner = target.best(ends, norm)
        winner = target.best([winner, replace(best, converged=winner.converged, note=None)], norm)
        return self._with_modest_static_gain(winner, best, norm) if norm.low else winner

    def _with_modest_static_gain(self, winner: Candidate, start: Candidate, norm: Norm) -> Candidate:
        """`winner`, or a model nearly as good in the band, if the winner's static gain has run away.

        A real pole near the origin has little energy however large its gain, so no H2 norm holds it back.
        """
        target = self.target
        size = static_size(target, norm)
        if static_miss(target, winner) <= size:
            return winner
        error = target.error(winner, norm)
        weight = _STATIC_PRICE * error**2 * target.energy(norm) / size**2
        objective = replace(_held_outside(target, winner, norm), static=weight)
        held = target.descended(winner, objective, self.iterations, max(self.tolerance, _FLAT))
        affordable = target.error(held, norm) <= min((1 + _STATIC_PRICE) * error, target.error(start, norm))
        return held if affordable and held.converged else winner

    def _leaders(
        self, candidates: list[Candidate], norm: Norm, count: int = 2, reach: float = _OUT_OF_REACH
    ) -> list[Candidate]:
        """The best few, counting once the starts that have met at one optimum."""
        leaders: list[Candidate] = []
        errors = [-1.0]
        for each in sorted(candidates, key=lambda each: self.target.error(each, norm)):
            error = self.target.error(each, norm)
            if not leaders or errors[-1] * (1 + 1e-4) < error <= reach * errors[1]:
                leaders.append(each)
                errors.append(error)
        return leaders[:count]


def _held_outside(target: Target, start: Candidate, norm: Norm) -> Norm:
    """`norm` with a faint weight on the whole axis: a thousandth of the start's squared error.

    With none, poles outside the band drift onto the axis, where their gain grows without bound.
    """
    missed = target.error(start, norm) ** 2 * target.energy(norm)
    return replace(norm, outside=1e-3 * missed / target.energy(Norm()))
