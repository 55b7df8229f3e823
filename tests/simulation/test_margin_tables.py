"""The margins of each loop, against python-control and against loops that are changed by them."""

import math

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tangentia as tg
from support import data_file, random_system
from tangentia.errors import InputError
from tangentia.report import plot_margins
from tangentia.robust import Dynamic, UncertainSystem, stability_margin
from tangentia.simulation import Loop, margin_curves

CUBIC = control.tf([1], [1, 2, 1, 0])


def with_factor(law, index, factor):
    factors = np.where(np.arange(sum(law.shape)) == index, factor, 1.0)
    return np.diag(factors[: law.shape[0]]) * law * np.diag(factors[law.shape[0] :])


@pytest.mark.parametrize("gain", [0.5, 1.5, 3.0, 8.0])
def test_signed_margins_of_one_loop_are_python_controls(gain):
    table = Loop(CUBIC, -gain).margin_table()
    factor, phase, at_gain, at_phase = control.margin(gain * CUBIC)
    assert table.stable == (gain < 2)
    assert (table.gain_db, table.phase) == pytest.approx((20 * math.log10(factor), phase))
    assert (table.loops[1].gain_frequency, table.loops[1].phase_frequency) == pytest.approx(
        (at_gain, at_phase)
    )
    assert ("NOT STABLE" in str(table)) == (gain > 2)


def test_an_unstable_plant_has_a_lower_gain_margin_on_either_side_of_it():
    plant = tg.System(1, 1, 1)
    assert Loop(plant, -4.0).margin_table().loops[0].gain == pytest.approx((0.25, math.inf))
    short = Loop(plant, -0.5).margin_table()
    assert short.loops[0].gain == pytest.approx((2, math.inf))
    assert (short.gain_db, short.phase) == pytest.approx((-20 * math.log10(2), -math.inf))
    assert Loop(plant, 1.0).margin_table().gain_db == -math.inf


def test_unstable_loops_with_a_delay_or_a_sampler():
    late = Loop(tg.System(0, 1, 1).delayed(inputs=1.0), -2.0).margin_table()
    assert (late.loops[0].gain[1], late.phase) == pytest.approx((math.pi / 4, 90 - math.degrees(2)))
    sampled = Loop(tg.System(0, 1, 1), tg.System.static(-30.0, dt=0.1)).margin_table()
    assert sampled.loops[0].gain == pytest.approx((0, 2 / 3))


@given(st.integers(0, 1000))
def test_each_range_of_gain_ends_where_stability_does(seed):
    plant, law = random_system(seed, 4, 3, 2, unstable=seed % 2), 0.4 * random_system(seed + 1, 2, 2, 3)
    table = Loop(plant, law).margin_table()
    for index, loop in enumerate(table.loops):
        low, high = loop.gain
        for end, inwards in ((low, 1.001), (high, 0.999)):
            if 0 < end < math.inf:
                assert Loop(plant, with_factor(law, index, end * inwards)).is_stable()
                assert not Loop(plant, with_factor(law, index, end / inwards)).is_stable()
        if not high:
            assert not any(
                Loop(plant, with_factor(law, index, k)).is_stable() for k in np.geomspace(0.02, 50, 9)
            )


def test_disk_margins_are_those_that_a_proof_finds():
    plant, law = random_system(3, 4, 2, 1), 0.2 * random_system(4, 2, 1, 2)
    table = Loop(plant, law).margin_table()
    ratio = tg.append(law, plant) * np.roll(np.eye(3), -1, axis=0)
    centred = tg.feedback(tg.System.static(np.eye(3)), ratio, 1) - np.eye(3) / 2
    together = stability_margin(UncertainSystem(centred, [Dynamic(name) for name in "abc"]))
    assert table.disk_at_both == pytest.approx(together.found, rel=1e-4)
    assert [loop.disk for loop in table.loops] == pytest.approx(
        [1 / tg.hinf_norm(centred[k, k]) for k in range(3)], rel=1e-5
    )
    assert table.disk_at_both < min(table.disk_at_controls, table.disk_at_measurements)


def test_curves_place_each_loss():
    family = tg.ModelFamily(lambda q: tg.as_system(q * CUBIC).renamed(inputs="flap"), {"q": (0.1, 3)})
    curves = margin_curves(family, -1.0, required={"gain_db": 20 * math.log10(2), "phase": 80, "delay": 1e-3})
    for margin, true in (("stable", 2.0), ("gain_db", 1.0)):
        assert curves.losses[margin].held < true < curves.losses[margin].lost < true + 3e-3
    assert curves.losses["phase"] == (None, 0.1, "flap") and curves.holds_up_to is None
    assert curves.curve("gain_db") == pytest.approx(20 * np.log10(2 / curves.values))
    assert "NOT met at q = 0.1" in str(curves)
    assert plot_margins({"law": curves})[0].lines[0].get_ydata() == pytest.approx(curves.curve("gain_db"))
    with pytest.raises(InputError, match="Did you mean 'gain_db'"):
        margin_curves(family, -1.0, required={"gain": 6})


def test_the_published_flutter_law_keeps_its_margins_up_to_41():
    folder = data_file("aircraft/maewing1")
    plants = tg.load_family(folder / "geri_over_airspeed.mat", name_by="V")
    fast = tg.ModelFamily.from_samples(dict(list(plants.items())[30:35]))
    curves = margin_curves(fast, tg.load_family(folder / "geri_published_laws.mat")["hinf"])
    assert curves.holds_up_to == 41.0
    at_40 = curves.tables[0]
    assert (at_40.disk_at_measurements, at_40.disk_at_controls) == pytest.approx((0.43, 0.51), abs=0.005)
