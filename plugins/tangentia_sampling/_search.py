"""The search of `optimal`: the least e∞ first, and then the best low frequencies at nearly that e∞."""

import math
from collections.abc import Iterable, Sequence

from tangentia.plugin import progress
from tangentia_sampling._descent import descend
from tangentia_sampling._fit import Fit
from tangentia_sampling._problem import Problem
from tangentia_sampling._terms import Error, Term

# The norms that stand in for the largest error: rough ones to compare starts, sharp ones to finish.
_ROUGH, _SHARP = (8, 32), (128, 512)
_POLISHING = (256, 2048)
_MOST_TIGHTENINGS = 3
# The weight of a limit, against the logarithm of the error. It must outweigh what breaking the limit gains.
_LIMIT = 3.0
# The weights of the low-frequency error while e∞ is minimised, and while it is only a limit.
_TIE_BREAK, _POLISH = 0.002, 0.03


class Search:
    """Descents on one problem, with a count of their steps.

    Attributes:
        limits: Errors that must stay at or below 1.
        converged: Whether the last search for the least e∞ had stopped gaining.
    """

    def __init__(self, problem: Problem, limits: Sequence[Error], most_steps: int) -> None:
        self.problem, self.limits, self._most_steps = problem, list(limits), most_steps
        self.steps, self.converged = 0, True

    def error(self, fit: Fit) -> float:
        return self.problem.worst.largest(fit.response)

    def least_error(self, starts: Iterable[Fit], floor: float, *extra: Error) -> Fit:
        """The fit of least e∞ within the limits and the `extra` ones."""
        limits, rough = [*self.limits, *extra], []
        for fit in progress(starts, "minimising e∞"):
            # A rough norm would overrate a limit that many frequencies come near.
            rough.append(fit := self._minimised(fit, limits, _ROUGH[bool(extra) :]))
            if self.penalised(fit, limits) < 1.01 * floor:
                break
        best = min(rough, key=lambda fit: self.penalised(fit, limits))
        return self._minimised(best, limits, _SHARP)

    def least_squares(self, fit: Fit) -> Fit:
        """The same poles, with the residues and feedthrough that suit them."""
        return self._run(
            fit, [Term(self.problem.worst, 2), Term(self.problem.relative, 2, _TIE_BREAK)], 1e-2, poles=False
        )

    def within(self, fit: Fit, limit: Error) -> Fit:
        """A fit that meets `limit`, or comes as near to it as it can."""
        if limit.largest(fit.response) < 1.01:
            return fit
        fit = self._run(fit, [Term(self.problem.relative, 2)], 3e-2)
        for power in (16, 128):
            if limit.largest(fit.response) > 1:
                fit = self._run(
                    fit, [Term(limit, power, is_limit=True), Term(self.problem.relative, 2, _TIE_BREAK)], 3e-3
                )
        return fit

    def polished(self, fit: Fit, level: float, ceiling: float, *wishes: Error) -> Fit:
        """The best fit at low frequencies with an e∞ of about `level`, and at most `ceiling` if it can.

        A wish is a limit that gives way to those two.
        """
        level = min(level, ceiling * (1 - 1e-4))
        fit = self._polished(fit, level, wishes, _POLISHING)
        for _ in range(_MOST_TIGHTENINGS if level > 0.97 * ceiling else 0):
            excess = self.problem.measure.report(self.problem.controller(fit)).error / ceiling
            if not 1 < excess < 1.03:
                break
            level *= (1 - 1e-4) / excess**1.5
            fit = self._polished(fit, level, wishes, _POLISHING[-1:])
        return fit

    def _polished(self, fit: Fit, level: float, wishes: Sequence[Error], powers: Sequence[int]) -> Fit:
        for power in powers:
            terms = [
                Term(limit, power, _LIMIT, True) for limit in (self.problem.worst.over(level), *self.limits)
            ]
            terms += [Term(wish, power, _LIMIT / 10, True) for wish in wishes if len(wish.points)]
            fit = self._run(fit, [*terms, Term(self.problem.relative, 2, _POLISH)], 3e-4)
        return fit

    def _minimised(self, fit: Fit, limits: Sequence[Error], powers: Sequence[int]) -> Fit:
        for power in powers:
            terms = [Term(self.problem.worst, power), Term(self.problem.relative, 2, _TIE_BREAK)]
            terms += [Term(limit, max(power, 32), _LIMIT, True) for limit in limits]
            outcome = descend(fit, terms, self._most_steps, max(0.2 / power, 1e-3))
            fit, self.converged = outcome.fit, outcome.converged
            self.steps += outcome.steps
        return fit

    def penalised(self, fit: Fit, limits: Sequence[Error]) -> float:
        return self.error(fit) * math.prod(
            max(limit.largest(fit.response), 1.0) ** _LIMIT for limit in limits
        )

    def _run(self, fit: Fit, terms: Sequence[Term], tolerance: float, *, poles: bool = True) -> Fit:
        outcome = descend(fit, terms, self._most_steps if poles else 3, tolerance, poles=poles)
        self.steps += outcome.steps
        return outcome.fit
