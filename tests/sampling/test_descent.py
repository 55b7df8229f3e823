"""The derivatives that the descent of `optimal` rests on, against differences."""

import numpy as np
import pytest

import tangentia as tg
from support import random_system
from tangentia_sampling._approximation._sampling_problem import SamplingProblem
from tangentia_sampling._approximation._terms import Term
from tangentia_sampling._controller._parts import split_system
from tangentia_sampling._optimal._starting_laws import starts


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (3, 1)])
@pytest.mark.parametrize(("power", "is_limit"), [(2, False), (16, False), (16, True)])
def test_gradient_and_hessian(shape, power, is_limit):
    K = random_system(0, 3, *shape, feedthrough=True)
    problem = SamplingProblem(split_system(K, 0.2), tg.DiscretisationMeasure(K, 0.2), 0.2, None)
    fit, term = starts(problem, [])[0], Term(problem.worst, power, is_limit=is_limit)
    gradient, hessian = term.derivatives(fit)
    random = np.random.default_rng(1).standard_normal(fit.free_entries(poles=True).shape)

    def norms(direction, step):
        return [np.exp(term.value(fit.moved(k * step * direction))) for k in (-1, 0, 1)]

    direction = random * fit.free_entries(poles=True)
    before, here, after = norms(direction, 1e-6)
    assert (after - before) / (2e-6 * here) == pytest.approx(gradient @ direction.ravel(), rel=1e-5)
    # With the poles still, the response is linear in the step, so the Hessian is exact.
    direction = random * fit.free_entries(poles=False)
    before, here, after = norms(direction, 1e-4)
    expected = direction.ravel() @ hessian @ direction.ravel()
    assert (after - 2 * here + before) / (1e-8 * here) == pytest.approx(expected, rel=1e-3)
