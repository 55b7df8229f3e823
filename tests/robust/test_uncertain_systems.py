"""Building and connecting uncertain systems: `at` must give what the same steps give on certain ones."""

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tangentia as tg
from support import random_system, relative_gap
from tangentia.errors import InputError, UnsupportedError
from tangentia.robust import (
    Delay,
    Dynamic,
    Real,
    UncertainSystem,
    uncertain_delay,
    uncertain_dynamics,
    uncertain_family,
    uncertain_gain,
    uncertain_modes,
)

OMEGA = np.array([0.0, 0.3, 1.7, 6.1])
LAG = tg.System(-1, 1, 1)


def assert_same(found, expected, tolerance=1e-9):
    assert relative_gap(found.response(OMEGA), expected.response(OMEGA)) < tolerance


def test_the_first_signals_close_through_the_blocks_in_order():
    core = random_system(0, outputs=6, inputs=6, feedthrough=True)
    model = UncertainSystem(core, [Real("a", repeats=2), Dynamic("b", size=(1, 2)), Delay("c", (0.1, 0.3))])
    delta, M = np.zeros((4, 5), complex), core.response(1.7)[0]
    delta[:2, :2], delta[2, 2:4], delta[3, 4] = 0.4 * np.eye(2), [0.1, -0.2], np.exp(-0.25j * 1.7)
    expected = M[5:, 4:] + M[5:, :4] @ delta @ np.linalg.solve(np.eye(5) - M[:5, :4] @ delta, M[:5, 4:])
    found = model.at(a=0.4, b=np.array([[0.1, -0.2]]), c=0.25)
    assert found.response(1.7)[0] == pytest.approx(expected)
    assert (model.shape, found.inputs) == ((1, 2), ("u[0]", "u[1]"))


CONNECTIONS = {
    "series": lambda G, H: tg.series(G, H),
    "sum": lambda G, H: 2 * G - H + 1,
    "loop": lambda G, H: tg.feedback(G, 0.1 * H),
    "lft": lambda G, H: tg.lft(tg.append(G, H), 0.1 * G[0, 1]),
    "twice": lambda G, H: G * H * G,
    "selection": lambda G, H: tg.append(H, G)[[3, 0], [1, 2]],
    "delayed": lambda G, H: tg.feedback(G.delayed(inputs=0.2), H.delayed(outputs=[0.1, 0.0]) * 0.1),
}


@pytest.mark.parametrize("dt", [0.0, 0.1])
@pytest.mark.parametrize("connect", CONNECTIONS.values(), ids=CONNECTIONS)
def test_uncertainty_survives_connections(connect, dt):
    G = UncertainSystem(0.3 * random_system(1, outputs=5, inputs=4, dt=dt), [Real("a"), Dynamic("b", (1, 2))])
    H = UncertainSystem(0.3 * random_system(2, outputs=5, inputs=5, dt=dt), [Real("c"), Real("a", 2)])
    values = {"a": 0.7, "b": random_system(3, 2, 1, 2, dt=dt), "c": -0.4}
    each = G.at(a=values["a"], b=values["b"]), H.at(a=values["a"], c=values["c"])
    assert_same(connect(G, H).at(values), connect(*each))


def test_blocks_of_one_name_are_one_parameter_and_signals_keep_their_names():
    G = uncertain_gain(tg.System(-1, 1, 1, inputs="flap", outputs="load"), "a", (1, 2))
    assert (G + G).blocks == (Real("a", 2, (1, 2)),)
    assert (G.feedback(1).inputs, G.nominal.outputs) == (("flap",), ("load",))
    with pytest.raises(InputError, match="Two different blocks are called 'a'"):
        G * uncertain_gain(LAG, "a", (1, 3))


def test_a_core_may_be_foreign():
    assert_same(UncertainSystem(control.ss(-2, [[1, 1]], [[1], [1]], 0), Real("a")).at(a=1), LAG)


@pytest.mark.parametrize("use", [tg.hinf_norm, tg.as_system, tg.realise, lambda G: tg.reduce(G, 1)])
def test_whatever_needs_one_model_says_so(use):
    with pytest.raises(UnsupportedError, match="nominal"):
        use(uncertain_gain(random_system(0), "a", (1, 2)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: UncertainSystem(LAG, [Real("a", 2)]), "drive 2 inputs"),
        (lambda: UncertainSystem(LAG, []), "Give a list"),
        (lambda: UncertainSystem(random_system(0), [Real("a"), Real("a")]), "Two blocks"),
        (lambda: UncertainSystem(lambda s: 1 / (s + 1), [Real("a")]), "no matrices"),
        (lambda: Real("a", 0), "repeats"),
        (lambda: Dynamic("a", (1, 2, 3)), "size"),
        (lambda: uncertain_gain(LAG, "a", (2, 1)), "low first"),
        (lambda: uncertain_delay(LAG, "a", (-1, 1)), "negative"),
        (lambda: uncertain_delay(random_system(0, dt=0.1), "a", (0, 1)), "whole periods"),
        (lambda: uncertain_dynamics(LAG, "a", tg.System(1, 1, 1)), "stable"),
        (lambda: uncertain_modes(LAG, "a", frequency=(0.9, 1.1)), "no oscillatory mode"),
        (lambda: uncertain_gain(LAG, "gain", (1, 2)).at(gian=1), "Did you mean 'gain'"),
        (lambda: uncertain_gain(LAG, "a", (1, 2)) * tg.sample(LAG), "tg.realise"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_gains_delays_and_errors_act_at_their_signals():
    G = random_system(4, outputs=3).renamed(inputs=["flap", "tab"])
    assert_same(uncertain_gain(G, "g", (0.5, 2)).at({"g: flap": 2, "g: tab": 0.5}), G * np.diag([2, 0.5]))
    shared = uncertain_gain(G, "g", (0.5, 2), inputs="tab", outputs=[0, 2], together=True)
    assert_same(shared.at(g=2), np.diag([2, 1, 2]) * G * np.diag([1, 2]))
    assert_same(uncertain_delay(G, "t", (0, 1), outputs=1).at(t=0.3), G.delayed(outputs={1: 0.3}))
    delta = random_system(5, 2, 2, 2)
    coupled = uncertain_dynamics(G, "e", LAG, coupled=True)
    assert_same(coupled.at(e=delta), G * (tg.append(LAG, LAG) * delta + np.eye(2)))
    added = uncertain_dynamics(G, "e", 0.1, outputs=[0, 2], additive=True)
    assert_same(added.at(e=delta), G + 0.1 * np.eye(3)[:, [0, 2]] * delta)


@given(st.integers(0, 1000))
def test_modes_get_their_frequency_and_damping(seed):
    G = random_system(seed, order=5, feedthrough=True)
    model = uncertain_modes(G, "wing", frequency=(0.8, 1.2), damping=(0.2, 1.8))
    assert_same(model.nominal, G, 1e-7)
    lowest, other = sorted(G.poles()[G.poles().imag > 0], key=abs)
    ratio = 0.5 * lowest.real / abs(lowest)
    moved = model.at({"wing frequency 1": 1.2, "wing damping 1": 0.5}).poles()
    for pole in (other, 1.2 * abs(lowest) * (ratio + 1j * np.sqrt(1 - ratio**2))):
        assert np.abs(moved - pole).min() < 1e-7


def test_a_mode_changes_as_its_stiffness_would_for_loads_and_accelerations():
    def wing(f, d):
        row = [-100 * f**2, -0.6 * f * d]
        return tg.System([[0, 1], row], [0, 1], [[100 * f**2, 0], row], [[0], [1]]).delayed(inputs=0.1)

    model = uncertain_modes(wing(1, 1), "w", frequency=(0.8, 1.2), damping=(0.5, 1), together=True)
    assert_same(model.at({"w frequency": 0.8, "w damping": 1}), wing(0.8, 1))
    assert_same(model.at({"w frequency": 0.8, "w damping": 0.5})[0, 0], wing(0.8, 0.5)[0, 0])


def test_modes_of_a_discrete_or_uncertain_system():
    G = tg.discretise(tg.System([[0, 1], [-4, -0.2]], [0, 4], [1, 0]), 0.01, "zoh").system
    model = uncertain_modes(uncertain_gain(G, "g", (1, 3)), "w", frequency=(0.8, 1.2))
    assert_same(model.at(g=3), 3 * G)
    assert np.abs(np.log(model.at({"w frequency 1": 1.2}).poles())) / 0.01 == pytest.approx(2.4, rel=1e-4)


@given(st.integers(0, 1000))
def test_a_polynomial_family_is_reproduced_in_any_units(seed):
    rng = np.random.default_rng(seed)
    terms = [np.outer(*rng.standard_normal((2, 5))) for _ in range(4)]
    units = 10 ** rng.uniform(-4, 4, 5)

    def model_at(a, b, c):
        M = -20 * np.eye(5) + a * terms[0] + a**2 * b * terms[1] + b * c * terms[2] + c**3 * terms[3]
        M = M * units[:, None] / units
        return tg.System(M[:3, :3], M[:3, 3:], M[3:, :3], M[3:, 3:])

    family = tg.ModelFamily(model_at, {"a": (0.05, 1), "b": (-1, 0.5), "c": (0.9, 1.1)})
    model = uncertain_family(family)
    point = {name: rng.uniform(*ends) for name, ends in family.ranges.items()}
    assert model.at(point).response(OMEGA) == pytest.approx(family.at(**point).response(OMEGA), rel=1e-7)
    assert sum(block.repeats for block in model.blocks) <= 1 + 3 + 2 + 3


def test_masses_samples_other_variables_and_delays_in_a_family():
    def spring(m, k):
        return tg.System([[0, 1], [-k, -0.3]], [0, 1], [1, 0], E=np.diag([1, m]))

    model = uncertain_family(tg.ModelFamily(spring, {"m": (1, 3), "k": (2, 5)}))
    assert [block.repeats for block in model.blocks] == [1, 1]
    assert_same(model.at(m=1.3, k=4.4), spring(1.3, 4.4))
    solved = tg.ModelFamily(lambda m: spring(m, 2).standard().delayed(inputs=0.1), {"m": (1, 30)})
    assert_same(uncertain_family(solved, ["1/m"]).at({"1/m": 0.25}), spring(4, 2).delayed(inputs=0.1))
    samples = tg.ModelFamily.from_samples([spring(1, q**2) for q in range(1, 6)], {"q": range(1, 6)})
    assert_same(uncertain_family(samples).at(q=2.5), spring(1, 6.25))


@pytest.mark.parametrize(
    "rate", [lambda q: abs(q - 2) + 1, lambda q: np.sqrt(q - 1) + 1, lambda q: 1 + (q > 2.5)]
)
def test_a_family_that_is_no_polynomial_is_refused(rate):
    with pytest.raises(InputError, match="no polynomial"):
        uncertain_family(tg.ModelFamily(lambda q: tg.System(-rate(q), 1, 1), {"q": (1, 3)}))


@pytest.mark.parametrize(
    "points",
    [
        [(-1, -1), (1, 1)],
        [(k, k) for k in range(5)],
        [(0, 0), *((k, 0) for k in (-2, -1, 1, 2)), *((0, k) for k in (-2, -1, 1, 2))],
    ],
    ids=["none to spare", "on a line", "one at a time"],
)
def test_samples_that_do_not_settle_the_polynomial_are_refused(points):
    members = [tg.System(-1 + a**2 + b**2 + 2 * a * b, 1, 1) for a, b in points]
    with pytest.raises(InputError, match="none that these members settle"):
        uncertain_family(
            tg.ModelFamily.from_samples(members, dict(zip("ab", np.transpose(points), strict=True)))
        )


@pytest.mark.parametrize("count", [3, 4, 5])
def test_a_grid_needs_a_value_of_each_parameter_to_spare(count):
    def on_grid(rate):
        a, b = (each.ravel() for each in np.meshgrid(np.linspace(1, 2, count), np.linspace(0, 1, 3)))
        return tg.ModelFamily.from_samples([tg.System(-each, 1, 1) for each in rate(a) + b], {"a": a, "b": b})

    with pytest.raises(InputError, match="none that these members settle"):
        uncertain_family(on_grid(np.exp))
    found = uncertain_family(on_grid(lambda a: a ** (count - 2))).at(a=1.3, b=0.2)
    assert found.poles().real == pytest.approx(-(1.3 ** (count - 2)) - 0.2)


def test_a_weak_parameter_beside_a_strong_one_keeps_its_block():
    family = tg.ModelFamily(
        lambda a, b: tg.System(-1 - 1e11 * a**2 + 2 * b, 1, 1), dict.fromkeys("ab", (-1, 1))
    )
    assert uncertain_family(family).at(a=0, b=1).poles().real == pytest.approx(1, abs=1e-2)


@pytest.mark.parametrize(
    "ratio",
    [
        lambda a, b: ([b], [1, a]),
        lambda a, b: ([a, b, 3], [b, a * b, 1]),
        lambda a, b: control.tf([1, a], [b, 1]) * control.tf([a], [1, a, 7], dt=0),
        lambda a, b: control.tf([a * b], [2]),
        lambda a, b: control.tf([b], [1, -a / 4], 0.1),
    ],
)
def test_a_family_of_transfer_functions(ratio):
    model = uncertain_family(tg.ModelFamily(ratio, {"a": (1, 3), "b": (0.5, 40)}))
    assert_same(model.at(a=1.2, b=31), tg.as_system(ratio(1.2, 31)))


def test_an_uncertain_system_is_saved_whole(tmp_path):
    model = uncertain_family(tg.ModelFamily(lambda m: tg.System(-1 / m, 1, 1), {"m": (0.9, 1.1)}))
    model = uncertain_delay(uncertain_dynamics(model, "e", 0.1), "t", (0, 1)).renamed(outputs="load")
    tg.save(model, tmp_path / "model.tgn")
    again = tg.load(tmp_path / "model.tgn")
    assert (again.blocks, again.outputs) == (model.blocks, ("load",))
    assert again.blocks[0].holds_up_to == model.blocks[0].holds_up_to
    assert_same(again.at(m=1.05, e=0.5, t=0.2), model.at(m=1.05, e=0.5, t=0.2))
