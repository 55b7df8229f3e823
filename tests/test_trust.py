"""A quick slice of benchmarks/trust.py: every kind of model, through the verb's default method."""

import numpy as np
import pytest

import tangentia as tg
from tangentia.plugin import find_method
from tangentia.testing._audit import KINDS, audit

METHODS = [
    ("realise", tg.Realiser, "loewner"),
    ("realise", tg.Realiser, "stable-fit"),
    ("stabilise", tg.Stabiliser, "kohler"),
    ("reduce", tg.Reducer, "irka"),
    ("reduce", tg.Reducer, "darpo"),
    ("discretise", tg.Discretiser, "optimal"),
]
CASES = [(interface, name, kind) for verb, interface, name in METHODS for kind in KINDS[verb]]


@pytest.mark.parametrize(
    ("seed", "case"), list(enumerate(CASES)), ids=[f"{name} {kind.__name__}" for _, name, kind in CASES]
)
def test_the_report_is_true(seed, case):
    interface, name, kind = case
    found = audit(find_method(interface, name), kind, np.random.default_rng(seed))
    assert not found.understates(found.result.report.error)
    assert found.warnings or not found.misstates_stability
