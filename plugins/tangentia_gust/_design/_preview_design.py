"""The best preview law of a given length, and a ceiling on what any such law can do.

With the feedback fixed, every load is affine in the preview law. So each gust peak is bounded by linear
inequalities and each value in turbulence by a cone. The programme starts with few of them, and gains those
that its solution violates. Any such programme asks less than the study does, so its dual bounds the relief.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import linalg

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array, Crests, crests
from tangentia_gust._aircraft._case import Case
from tangentia_gust._aircraft._preview import fir, stages
from tangentia_gust._aircraft._roles import actuator_rows, rows_of
from tangentia_gust._design._cone_programme import Cut, Kind, Solution, solved
from tangentia_gust._design._problem import DesignProblem, bounds_by_row, case_bounds
from tangentia_gust._design._requirements import noise_bounds
from tangentia_gust._responses._aircraft import flown_aircraft, sensitivity
from tangentia_gust._responses._critical_gusts import Candidates, searched
from tangentia_gust._responses._flights import LinearFlights
from tangentia_gust._responses._superposition import design_responses
from tangentia_gust._responses._turbulence import RandomInput

# What is allowed of the bound of a load to lower, of a load to hold, and of an actuator or a noise gain.
Allowed = tuple[float, float, float]
GUSTS, TURBULENCE, NOISE = "in gusts", "in turbulence", "noise gain"

# The law aims this far inside each hard limit, and may then pass that aim by the fraction.
_ROOM, _SLACK = 0.999, 5e-4
# The most rounds for the law, and for the ceiling. The latter end once it is this near to the law's level.
_MOST_ROUNDS, _MOST_CEILING_ROUNDS, _NEAR_ENOUGH = 60, 12, 1e-3
# The weight on the law's size, in units in which 1 could cancel a load. It picks the gentlest of equal laws,
# and is lowered in these steps while it costs more than the slack.
_SMOOTHINGS = 1e-4, 1e-5, 1e-6
# A round adds at most this many peaks and cones for each limit. A peak comes with those this many seconds
# before and after it, to which it would move next.
_ADDED_PEAKS, _ADDED_CONES, _BESIDE = 8, 2, np.array([0.0, -0.015, 0.015])
# Cuts below this fraction of their bound are dropped, in rounds that raise the level by more than the slack.
_IDLE = 0.9
# By default a law remembers the gust for this many seconds after it has reached the aircraft, in at most
# this many gains for each command.
_MEMORY, _MOST_GAINS = 0.5, 100
# Mixes of the preview's signals that are below this fraction of the strongest carry nothing of the gust.
_SILENT = 1e-7
# Every round looks at this many gradients. Peaks count for this many seconds after the longest has passed.
_WATCHED_GRADIENTS, _SETTLING = 14, 2.5
# The frequencies resolve each variance to about this fraction.
_TOLERANCE = 1e-4
# A limit is active if its multiplier is above this fraction of the sum of all.
_ACTIVE = 1e-3


@dataclass(frozen=True, kw_only=True)
class PreviewReport(tg.Report):
    """The end of a convex design. Levels are the worst of the loads to lower, over their bounds.

    Attributes:
        feasible: Whether the hard limits can be met together.
        least_level: No law of this length within the limits has a lower level.
        length: The law's length in samples.
        multipliers: For each active limit, as (output, condition, bound, multiplier): the fall of the level
            per relative rise of the bound. If the limits cannot be met, these are the ones that conflict.
    """

    feasible: bool = True
    least_level: float = 0.0
    length: int = 1
    multipliers: tuple[tuple[str, str, float, float], ...] = field(default=())


def designed_preview(problem: DesignProblem, dt: float) -> tg.Result:
    """The preview law beside the problem's fixed feedback law, if it has one."""
    programme = _Programme(problem, dt)
    room, rounds = _ROOM * min(problem.tightened.values(), default=1.0), 0
    for smoothing in _SMOOTHINGS:
        for _ in range(_MOST_ROUNDS):
            best, rounds = programme.solve(room, smoothing), rounds + 1
            if is_settled := not programme.add_violated(best):
                break
        if best.level - programme.solve(room, 0.0).level < _NEAR_ENOUGH:
            break
    bound = programme.solve(1.0, 0.0)
    for _ in range(_MOST_CEILING_ROUNDS):
        if best.level - bound.least_level < _NEAR_ENOUGH or not programme.add_violated(bound):
            break
        bound = programme.solve(1.0, 0.0)
    law = programme.space.law(best.x)
    report = PreviewReport(
        method="convex",
        order=law.order,
        error=best.level,
        measure="the worst load to lower, over its bound",
        converged=is_settled,
        iterations=rounds,
        feasible=max(bound.excesses) < _SLACK,
        least_level=bound.least_level,
        length=programme.space.length,
        multipliers=programme.active_limits(bound),
    )
    return tg.Result(law, report)


class _PreviewLaws:
    """Laws as variables: for each command, the coordinates of its taps along orthonormal directions."""

    def __init__(self, problem: DesignProblem, dt: float) -> None:
        preview, channels = problem.setting.preview, problem.setting.channels
        assert preview is not None
        self._digital, self._dt, self.feedback = stages(preview, dt)[1], dt, problem.feedback
        self._names = {"inputs": (*preview.signals, *channels.measurements), "outputs": channels.controls}
        lead = max(problem.setting.lead(case) for case in problem.cases.values())
        self.length = problem.design.preview_length or math.ceil(
            min((lead + _MEMORY) / dt, _MOST_GAINS / len(preview.signals))
        )
        count = self.length * len(preview.signals)
        circle = np.exp(1j * np.linspace(0, np.pi, 2 * (self._digital.order + count)))
        responses = self._tapped(circle).transpose(0, 2, 1).reshape(-1, count)
        _, sizes, directions = linalg.svd(np.vstack([responses.real, responses.imag]), full_matrices=False)
        # Plain taps keep the programme sparse, so they are turned only where that drops some.
        is_heard = sizes > _SILENT * sizes[0]
        self._directions = np.eye(count) if is_heard.sum() == count else directions[is_heard]
        self.shape = len(channels.controls), len(self._directions)
        self.scales = np.ones((self.shape[0], 1))

    def basis(self, points: Array) -> Array:
        """Each direction's response (point, direction, reading) to what the sampler reads of the sensor."""
        return self._directions @ self._tapped(points)

    def gains(self, x: Array) -> Array:
        """An array (command, direction), in the law's own units."""
        return x.reshape(self.shape) * self.scales

    def law(self, x: Array) -> tg.System:
        taps = (self.gains(x) @ self._directions).reshape(self.shape[0], self.length, -1).swapaxes(0, 1)
        law = fir(taps, self._dt)
        if self.feedback is not None:
            law = np.hstack([np.eye(self.shape[0])] * 2) * tg.append(law, self.feedback)
        return law.renamed(**self._names)

    def _tapped(self, points: Array) -> Array:
        delays = points[:, None] ** -np.arange(self.length)
        return (delays[:, :, None, None] * self._digital.evaluate(points)[:, None]).reshape(
            len(points), -1, self._digital.shape[1]
        )


class _Affine:
    """Q at some points, as that of the feedback alone plus a linear effect of the preview law."""

    def __init__(self, space: _PreviewLaws, points: Array, seen: Array) -> None:
        self._space, self.basis = space, space.basis(points)
        self.n_readings = self.basis.shape[2]
        K = np.zeros((len(points), space.shape[0], seen.shape[1]), complex)
        if space.feedback is not None:
            K[:, :, self.n_readings :] = space.feedback.evaluate(points)
        # A command comes back through the feedback, which changes it by this factor.
        self.returned = sensitivity(K, seen)
        self._fixed = self.returned @ K

    def Q(self, x: Array) -> Array:
        Q = self._fixed.copy()
        Q[:, :, : self.n_readings] = self.returned @ (self._space.gains(x) @ self.basis)
        return Q

    def slopes(self, weights: Array) -> Array:
        """The gradients of Re Σ weights · Q, for `weights` (k, point, command, measurement)."""
        on_law = np.einsum("kpcr,pcu->kupr", weights[..., : self.n_readings], self.returned)
        along = on_law.reshape(*on_law.shape[:2], -1) @ self.basis.transpose(0, 2, 1).reshape(
            -1, self.basis.shape[1]
        )
        return (along.real * self._space.scales).reshape(len(weights), -1)


class _CaseCuts:
    """The cuts that one case can give."""

    def __init__(self, problem: DesignProblem, name: str, case: Case, space: _PreviewLaws, dt: float) -> None:
        setting, channels = problem.setting, problem.setting.channels
        self._space, self._rows = space, rows_of(channels)
        self._names = {row: name for name, row in self._rows.items()}
        self._aircraft = aircraft = flown_aircraft(setting, case.plant(channels), case)
        self._longest, self._lead = setting.longest_gust(case), setting.lead(case)
        self._shortest = setting.shortest
        self._whole = design_responses(
            aircraft, dt, self._longest, setting.duration, self._shortest, problem.feedback
        )
        self._use_horizon(self._lead + self._longest.duration + _SETTLING)
        self._actuators = actuator_rows(channels)
        gusts, air = (
            bounds_by_row(each, channels, aircraft.plant.shape[0]) for each in case_bounds(problem, name)
        )
        intensity = setting.certification.turbulence_intensity(case.flight)
        self._bounds = {GUSTS: gusts, TURBULENCE: air / intensity}
        self._outputs = np.flatnonzero(np.isfinite(self._bounds[GUSTS]).any(axis=0))
        watched = np.geomspace(self._shortest, self._longest.gradient_m, _WATCHED_GRADIENTS)
        outputs, gradients = (each.ravel() for each in np.meshgrid(self._outputs, watched))
        self._watched = Candidates(outputs, gradients, *np.zeros((3, len(outputs))))
        self._air = RandomInput(aircraft, dt, case.flight.true_airspeed_m_s)

    def choose_frequencies(self, law: tg.System) -> None:
        """Take the terms in turbulence, at frequencies that suit a law with all the delays of the space."""
        self._turbulent = np.flatnonzero(np.isfinite(self._bounds[TURBULENCE]).any(axis=0))
        terms = self._air.terms(self._air.covariances([law], _TOLERANCE)[1])
        self._terms = terms.of_outputs(self._turbulent, np.ones(len(self._turbulent)))
        self._in_air = _Affine(self._space, terms.points, terms.seen)

    def search(self, law: tg.System, allowed: Allowed) -> None:
        """Watch the critical gusts of this law that come near what is `allowed`."""
        flights = LinearFlights(self._whole, law)
        found = searched(
            flights, self._longest, self._outputs, self._actuators, lead=self._lead, shortest=self._shortest
        ).rivals()
        shares = np.abs(found.values) / self._bounds[GUSTS][:, found.outputs]
        found = found.taken((shares > _IDLE * self._by_kind(allowed)[:, found.outputs]).any(axis=0))
        if (latest := found.instants.max(initial=0.0) + self._longest.duration) > self._responses.duration:
            self._use_horizon(math.ceil(latest))
        self._watched = self._watched.merged(found)

    def peak_cuts(self, x: Array, allowed: Allowed) -> Iterator[Cut]:
        """For the crests that are above what is `allowed` of a soft and of a hard bound, the worst first."""
        responses, (gusts, runs) = self._responses, self._watched.gusts(self._longest)
        excitation, pairs = responses.excitation(gusts), responses.pairs(runs, self._watched.outputs, True)[0]
        histories = responses.histories(
            excitation, responses.feedback(excitation, self._in_gusts.Q(x)), pairs
        )
        found = crests(histories, _IDLE / 2)
        outputs = pairs.outputs[found.rows]
        for is_hard, bounds in zip((False, True), self._bounds[GUSTS], strict=True):
            over = np.flatnonzero(
                found.heights / bounds[outputs] > self._by_kind(allowed)[int(is_hard), outputs]
            )
            over = over[np.lexsort((-found.heights[over], outputs[over]))]
            over = over[np.arange(len(over)) - np.searchsorted(outputs[over], outputs[over]) < _ADDED_PEAKS]
            if not len(over):
                continue
            moved = _shifted(found.taken(over), np.round(_BESIDE / responses.step), histories)
            slopes = self._in_gusts.slopes(responses.weights(excitation, pairs, moved))
            for row, height, slope in zip(pairs.outputs[moved.rows], moved.heights, slopes, strict=True):
                offset = np.array([height - slope @ x]) / bounds[row]
                yield Cut(
                    (self._names[row], GUSTS), self._kind(row, is_hard), offset, slope[None] / bounds[row]
                )

    def violated_cones(self, x: Array, allowed: Allowed) -> Iterator[tuple[float, int, bool]]:
        """The fraction of its bound, the row and the kind of each value in turbulence that is above that."""
        values = np.linalg.norm(self._terms.amplitudes(self._in_air.Q(x)), axis=(0, 2))
        for is_hard, bounds in zip((False, True), self._bounds[TURBULENCE], strict=True):
            for row, share in zip(self._turbulent.tolist(), values / bounds[self._turbulent], strict=True):
                if share > allowed[self._kind(row, is_hard)]:
                    yield share, row, is_hard

    def cone(self, row: int, is_hard: bool) -> Cut:
        terms, affine, at = self._terms, self._in_air, int(np.searchsorted(self._turbulent, row))
        bound, size = self._bounds[TURBULENCE][int(is_hard), row], math.prod(self._space.shape)
        paths = (terms.paths[:, at, None] @ affine.returned)[:, 0] * self._space.scales[:, 0]
        sensed = (affine.basis @ terms.sensed[:, : affine.n_readings]).transpose(0, 2, 1)
        slopes = (paths[:, None, :, None] * sensed[:, :, None]).reshape(-1, size)
        M = np.column_stack([slopes, terms.amplitudes(affine.Q(np.zeros(size)))[:, at].ravel()]) / bound
        # A triangle with the same norms has no more rows than there are variables with an effect.
        used = np.flatnonzero(np.append(M[:, :-1].any(axis=0), True))
        R = np.zeros((max(len(used), 2), size + 1))
        R[: len(used), used] = linalg.qr(np.vstack([M.real, M.imag])[:, used], mode="r")[0][: len(used)]
        return Cut((self._names[row], TURBULENCE), self._kind(row, is_hard), R[:, -1], R[:, :-1])

    def _kind(self, row: int, is_hard: bool) -> Kind:
        return Kind.HARDWARE if row in self._actuators else Kind.HELD if is_hard else Kind.LOWERED

    def _by_kind(self, allowed: Allowed) -> Array:
        """What is allowed of each row's soft bound and of its hard one."""
        rows = range(self._aircraft.plant.shape[0])
        return np.array([[allowed[self._kind(row, is_hard)] for row in rows] for is_hard in (False, True)])

    def _use_horizon(self, duration: float) -> None:
        self._responses = self._whole.over(duration)
        self._in_gusts = _Affine(self._space, self._responses.points, self._responses.seen)


def _shifted(found: Crests, steps: Array, histories: Array) -> Crests:
    """The same sums of values, each some steps earlier or later."""
    again = found.taken(np.tile(np.arange(len(found.rows)), len(steps)))
    columns = again.columns + np.repeat(steps.astype(int), len(found.rows))[:, None]
    columns = np.clip(columns, 0, histories.shape[1] - 1)
    heights = (again.shares * histories[again.rows[:, None], columns]).sum(axis=1)
    return again._replace(columns=columns, heights=heights)


class _Programme:
    """The cuts so far, and the cases that give more."""

    def __init__(self, problem: DesignProblem, dt: float) -> None:
        self._problem, self.space = problem, _PreviewLaws(problem, dt)
        space, channels, cases = self.space, problem.setting.channels, problem.cases
        self._cases = [
            _CaseCuts(problem, name, case, space, dt)
            for name, case in cases.items()
            if not case.stability_only
        ]
        zero = np.zeros(math.prod(space.shape))
        # Each command is measured in the gain that would cancel the load that it moves most.
        first = [cut for each in self._cases for cut in each.peak_cuts(zero, (0.0, np.inf, np.inf))]
        effects = np.linalg.norm([cut.slopes.reshape(space.shape) for cut in first], axis=2).max(axis=0)
        if not effects.any():
            raise InputError("No command moves the loads to lower in time. Check the controls and the range.")
        space.scales = 1 / np.where(effects > 0, effects, effects.max())[:, None]
        probe = self._sampled_law(np.random.default_rng(0).standard_normal(len(zero)) / math.sqrt(len(zero)))
        for each in self._cases:
            each.choose_frequencies(probe)
        self._cuts: list[Cut] = []
        for control, bound in noise_bounds(problem.limits, channels).items():
            at = channels.controls.index(control)
            slopes = np.eye(space.shape[1] + 1, len(zero), at * space.shape[1]) * space.scales[at] / bound
            slopes[-1] = 0  # a second row makes it a cone even for one gain
            self._cuts.append(Cut((control, NOISE), Kind.HARDWARE, np.zeros(len(slopes)), slopes))
        self._level, self._room = 0.0, _ROOM
        self._add(zero, (0.0, 0.0, 0.0))

    def solve(self, room: float, smoothing: float) -> Solution:
        self._room = room
        return solved(self._cuts, room, smoothing)

    def add_violated(self, solution: Solution) -> bool:
        """Add cuts that the solution violates, searching for critical gusts if need be. Are there any?"""
        x = solution.x
        allowed: Any = (
            solution.level + _SLACK / 2,
            *(self._room + each + _SLACK for each in solution.excesses),
        )
        # Dropping cuts only while the level still rises rules out a cycle.
        if solution.level + sum(solution.excesses) > self._level + _SLACK:
            ceilings = solution.level, self._room
            self._cuts = [
                cut
                for cut in self._cuts
                if cut.limit[1] == NOISE or cut.value(x) > _IDLE * ceilings[cut.kind != Kind.LOWERED]
            ]
            self._level = solution.level + sum(solution.excesses)
        if self._add(x, allowed):
            return True
        law = self._sampled_law(x)
        for each in self._cases:
            each.search(law, allowed)
        return self._add(x, allowed)

    def active_limits(self, solution: Solution) -> tuple[tuple[str, str, float, float], ...]:
        bounds, totals = self._problem.bounds, dict[tuple[str, str], float]()
        tables = {
            GUSTS: {**bounds.lowered, **bounds.held},
            TURBULENCE: {**bounds.lowered_in_turbulence, **bounds.turbulence},
            NOISE: noise_bounds(self._problem.limits, self._problem.setting.channels),
        }
        for cut, multiplier in zip(self._cuts, solution.multipliers.tolist(), strict=False):
            totals[cut.limit] = totals.get(cut.limit, 0.0) + multiplier * (cut.kind != Kind.LOWERED)
        least = _ACTIVE * solution.multipliers.sum()
        ranked = sorted(totals.items(), key=lambda item: -item[1])
        return tuple(
            (name, kind, tables[kind][name], total) for (name, kind), total in ranked if total > least
        )

    def _add(self, x: Array, allowed: Allowed) -> bool:
        """Add the worst violations of each limit, over all cases."""
        count, peaks, cones = (
            len(self._cuts),
            dict[object, list[Cut]](),
            dict[object, list[tuple[float, int]]](),
        )
        for index, each in enumerate(self._cases):
            for cut in each.peak_cuts(x, allowed):
                peaks.setdefault((cut.limit, cut.kind), []).append(cut)
            for share, row, is_hard in each.violated_cones(x, allowed):
                cones.setdefault((row, is_hard), []).append((share, index))
        for cuts in peaks.values():
            self._cuts += sorted(cuts, key=lambda cut: -cut.value(x))[: _ADDED_PEAKS * len(_BESIDE) * 2]
        for key, violations in cones.items():
            worst = sorted(violations, reverse=True)[:_ADDED_CONES]
            self._cuts += [self._cases[index].cone(*key) for _, index in worst]  # type: ignore[misc]
        return len(self._cuts) > count

    def _sampled_law(self, x: Array) -> tg.System:
        return self._problem.setting.from_the_sampler(self.space.law(x))
