import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import tangentia as tg
from support import random_system, relative_gap
from tangentia.errors import InputError

OMEGA = np.geomspace(0.05, 30, 25)
S = 1j * OMEGA[:, None, None]
seeds = st.integers(0, 10**6)
KINDS = {
    "rational": lambda G: G,
    "sparse": lambda G: tg.System(sparse.csc_array(G.A), G.B, G.C, G.D),
    "delayed": lambda G: G.delayed(inputs=[0.1, 0.0], outputs=0.3),
    "table": lambda G: tg.FrequencyData(OMEGA, G.response(OMEGA)),
    "function": lambda G: tg.as_source(lambda s: G.evaluate(s)[0]),
}


@pytest.mark.parametrize("left", KINDS)
@pytest.mark.parametrize("right", KINDS)
def test_connections_act_as_the_matrices_of_their_responses_do(left, right):
    G, K = (KINDS[kind](random_system(seed, 5, feedthrough=True)) for seed, kind in enumerate([left, right]))
    g, k = G.response(OMEGA), K.response(OMEGA)
    expected = [
        (tg.series(K, G), g @ k),
        (tg.parallel(G, K), g + k),
        (2 * G - K, 2 * g - k),
        (tg.feedback(G, K), np.linalg.solve(np.eye(2) + g @ k, g)),
        (tg.append(G, K)[[3, 0], [2]], np.stack([k[:, 1, :1], 0 * g[:, 0, :1]], axis=1)),
    ]
    for connected, values in expected:
        assert relative_gap(connected.response(OMEGA), values) < 1e-9


def test_lft_agrees_with_python_control():
    plant, law = random_system(1, 5, 4, 3, feedthrough=True), random_system(2, 2, 1, 2, feedthrough=True)
    theirs = control.frequency_response(plant.to_control().lft(law.to_control(), 1, 2), OMEGA)
    assert relative_gap(tg.lft(plant, law).response(OMEGA), theirs.complex.transpose(2, 0, 1)) < 1e-10


@given(seeds, st.sampled_from([1, 12]), st.booleans())
def test_delay_system_is_the_papers_transfer_function(seed, rank, as_sparse):
    rng, G = np.random.default_rng(seed), random_system(seed, 12)
    A1, A2 = (0.1 * rng.standard_normal((12, rank)) @ rng.standard_normal((rank, 12)) for _ in range(2))
    B1, C1, D1, E = (
        rng.standard_normal((12, 2)),
        rng.standard_normal((2, 12)),
        np.eye(2),
        np.diag([1.0] * 11 + [0.0]),
    )
    system = tg.DelaySystem(
        sparse.csc_array(G.A) if as_sparse else G.A,
        G.B,
        G.C,
        None,
        E,
        state_delays=[(0.2, A1), (0.5, A2)],
        input_delays={0.1: B1},
        output_delays={0.3: C1},
        feedthrough_delays={1: D1},
    )
    pencil = S * E - G.A - A1 * np.exp(-0.2 * S) - A2 * np.exp(-0.5 * S)
    exact = (G.C + C1 * np.exp(-0.3 * S)) @ np.linalg.solve(
        pencil, G.B + B1 * np.exp(-0.1 * S)
    ) + D1 * np.exp(-S)
    assert relative_gap(system.response(OMEGA), exact) < 1e-8


@pytest.mark.parametrize("strength", [0.01, 0.3, 3.0])
def test_full_rank_state_delay_is_exact_whether_its_iteration_contracts_or_not(strength):
    G, omega = random_system(0, 70), np.geomspace(0.05, 300, 80)
    A1, s = strength * np.random.default_rng(1).standard_normal((70, 70)) / 8, 1j * omega[:, None, None]
    exact = G.C @ np.linalg.solve(s * np.eye(70) - G.A - A1 * np.exp(-0.2 * s), G.B)
    assert relative_gap(tg.DelaySystem(G.A, G.B, G.C, state_delays={0.2: A1}).response(omega), exact) < 1e-11


def test_delayed_feedback_removes_the_pole_of_its_core():
    assert tg.DelaySystem(0, 1, 1, state_delays={1.0: -2}).evaluate(0)[0, 0, 0] == pytest.approx(0.5)


def test_discrete_delay_is_whole_periods():
    G = random_system(0, dt=0.1)
    assert relative_gap(G.delayed(outputs=0.2).response(OMEGA), G.response(OMEGA) * np.exp(-0.2 * S)) < 1e-11
    with pytest.raises(InputError, match="whole periods"):
        G.delayed(inputs=0.15)


def test_names_travel_through_connections():
    plant = random_system(0).renamed(inputs=["gust", "flap"], outputs=["load", "alpha"])
    law = random_system(1, 2, 1, 1).renamed(inputs="alpha", outputs="flap")
    closed = tg.lft(3 * plant.delayed(outputs={"alpha": 0.1}), law)
    assert (closed.inputs, closed.outputs) == (("gust",), ("load",))
    assert tg.append(plant, plant).inputs == ("gust", "flap", "gust_2", "flap_2")


@pytest.mark.parametrize(
    ("connect", "message"),
    [
        (lambda: random_system(0) + random_system(0, outputs=3), "Cannot add"),
        (lambda: random_system(0) * random_system(0, outputs=3), "Cannot chain"),
        (lambda: random_system(0) * random_system(0, dt=0.1), "time bases"),
        (lambda: tg.feedback(tg.System.static(1.0), 1.0, sign=1), "ill-posed"),
        (lambda: tg.FrequencyData([1], [1]) + tg.FrequencyData([2], [1]), "different frequencies"),
        (lambda: random_system(0).delayed(inputs=-1), "negative"),
    ],
)
def test_impossible_connections_are_named(connect, message):
    with pytest.raises(InputError, match=message):
        connect()
