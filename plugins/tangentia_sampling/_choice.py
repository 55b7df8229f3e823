"""From the plain minimax controller to a good one, and from several good ones to the result.

In order of precedence: no worse than the rivals in e∞; no worse than Tustin at low frequencies; the least
e∞; and, for the last 2 % of that, the least error at low frequencies.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import tangentia as tg
from tangentia_sampling._fit import Fit
from tangentia_sampling._problem import Problem
from tangentia_sampling._search import Search
from tangentia_sampling._terms import Error

# How much e∞ is given up for accuracy at low frequencies.
_SLACK = 1.02
# A limit is a smooth penalty, so it counts as met up to this factor.
MET = 1.03
# Errors that differ by less than this share are the same to rounding.
_TIE = 1e-9


def best_controller(
    search: Search, plain: Fit, starts: Sequence[Fit], floor: float, rivals: Sequence[tg.Result]
) -> tg.Result:
    """The controller to return, with its measured error and notes on what kept that from being lower."""
    problem, least = search.problem, search.error(plain)
    ceiling = min((rival.report.error for rival in rivals), default=math.inf)
    # An error that a lowered order causes is not the Nyquist error, and may be spread.
    guard = problem.low_frequency_limit(float(np.clip(3 * (least - floor), 0, least)) * problem.is_reduced)
    fits = [plain] if least < 1e-13 or least > ceiling else _refined(search, plain, starts, guard, ceiling)
    own = [tg.Result(system, problem.measure.report(system)) for system in map(problem.controller, fits)]
    offers = own + [rival for rival in rivals if problem.is_exact(rival.system)]
    level = max(min(ceiling, 1.01 * own[0].report.error), min(offer.report.error for offer in offers))

    def low_frequency_rank(offer: tg.Result) -> tuple[float, float]:
        response = problem.fitted_part(offer.system)
        return max(guard.largest(response), MET), problem.relative.mean_square(response)

    best = min((each for each in offers if each.report.error <= level * (1 + _TIE)), key=low_frequency_rank)
    notes = _notes(problem, best.report, least, low_frequency_rank(best)[0], rivals)
    return tg.Result(best.system, replace(best.report, notes=notes))


def _refined(search: Search, plain: Fit, starts: Sequence[Fit], guard: Error, ceiling: float) -> list[Fit]:
    """Fits from the best at low frequencies to the `plain` one."""
    level = _SLACK * search.error(plain)
    polished = search.polished(plain, level, ceiling, guard)
    near = search.error(polished) <= 1.005 * level
    if not len(guard.points) or (near and guard.largest(polished.response) <= 1):
        before, after = (search.problem.relative.mean_square(fit.response) for fit in (plain, polished))
        worthwhile = after < 0.8 * before or guard.largest(plain.response) > 1
        return [polished] * worthwhile + [plain]
    fits = [search.within(fit, guard) for fit in (polished, *starts[:3])]
    if (nearest := min(guard.largest(fit.response) for fit in fits)) > MET:
        guard = guard.over(1.5 * nearest)
    fits.sort(key=lambda fit: search.penalised(fit, [guard]))
    guarded = search.least_error(fits[:2], level / _SLACK, guard)
    level = max(level, 1.005 * search.error(guarded))
    return [search.polished(guarded, level, ceiling, guard), guarded, polished, plain]


def _notes(
    problem: Problem, report: tg.Report, least: float, spread: float, rivals: Sequence[tg.Result]
) -> tuple[str, ...]:
    notes = []
    if report.method:
        notes.append(f"Nothing of this order improves on {report.method}, so this is its result.")
    if report.error > 1.1 * least > 1e-9 and len(problem.protected):
        notes.append(
            f"Keeping the low frequencies right costs e∞: protect=0 would give about {least:.3g}. "
            "A higher order lowers that cost."
        )
    if spread > 3:
        notes.append(
            f"At some low frequency the error is {spread:.3g} times the aim. "
            "Raise the order, or pass rivals=[] to let e∞ exceed that of the other methods."
        )
    notes += [
        f"{rival.report.method} has an error of {rival.report.error:.3g}, but hides a pole or moves one "
        "of the poles and zeros that are kept."
        for rival in rivals
        if rival.report.error < report.error * (1 - _TIE)
    ]
    return tuple(notes)
