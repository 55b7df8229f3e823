"""The discretisers model a controller without matrices by whichever realisers they are given."""

from dataclasses import dataclass, field

import numpy as np
import pytest

import tangentia as tg
from tangentia.plugin import find_method

K = tg.System([[0, 1], [-100, -14]], [[0], [100]], [[1, 0]])
OMEGA = np.geomspace(0.05, 40, 80)


@dataclass(frozen=True)
class Recording(tg.Realiser):
    name = "recording"

    inner: str
    sources: list = field(default_factory=list)

    def realise(self, source, frequencies, order):
        self.sources.append(source)
        return find_method(tg.Realiser, self.inner).realise(source, frequencies, order)


@pytest.mark.parametrize("method", ["optimal", "loewner"])
@pytest.mark.parametrize("noise", [0.0, 1e-4])
def test_the_given_realisers_model_a_table_and_the_second_only_a_noisy_one(method, noise):
    factors = 1 + noise * np.random.default_rng(0).standard_normal((len(OMEGA), 1, 1))
    table = tg.FrequencyData(OMEGA, K.response(OMEGA) * factors)
    first, second = Recording("loewner"), Recording("stable-fit")
    law = tg.discretise(table, 0.1, method, source_realiser=first, noisy_realiser=second).system
    assert (len(first.sources), len(second.sources)) == (1, int(noise > 0))
    default = tg.discretise(table, 0.1, method).system
    np.testing.assert_array_equal(law.response(OMEGA[:50]), default.response(OMEGA[:50]))
