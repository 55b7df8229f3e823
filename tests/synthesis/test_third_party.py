"""A third party's goals and structures can do, and be named, as the built-in ones."""

import ast
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tangentia as tg
from support import ROOT
from tangentia.cli import main
from tangentia.errors import PluginWarning, UnknownMethodError, UnknownOptionError, UnsupportedError
from tangentia.numerics import axis_points
from tangentia.registry import installed
from tangentia.synthesis import PID, Gain, Goal, Loop, Sensitivity, Structure, check

# x' = −x + w + u, with the outputs x, u and x again. Under u = k x its pole is k − 1.
LAG = tg.System(-1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])
PLUGIN = """
from dataclasses import dataclass
import numpy as np
from tangentia.plugin import hookimpl
from tangentia.synthesis import Goal, Structure

@dataclass(frozen=True, kw_only=True)
class Fastest(Goal):
    kind = {kind!r}
    frequency: float
    def evaluate(self, loop):
        poles, gradients = loop.s_plane_poles(range(len(loop.poles)))
        return -poles.real / self.frequency, -gradients.real / self.frequency

@dataclass(frozen=True, kw_only=True)
class Filtered(Structure):
    kind = "filtered"
    pole: float
    def entries(self, pattern, order, dt):
        return np.array([[-self.pole, 1.0], [0, 0]]), np.array([[0, 0], [1, 0]], bool), np.zeros(1, bool)

@hookimpl
def tangentia_structures():
    return [Filtered]

@hookimpl
def tangentia_goals():
    yield Fastest
"""
SOUND = PLUGIN.format(kind="fastest")


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    def add(name, source):
        (tmp_path / f"{name}.py").write_text(source)
        (info := tmp_path / f"{name}-1.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[tangentia]\n{name} = {name}\n")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.delitem(sys.modules, name, raising=False)
        installed.cache_clear()

    yield add
    installed.cache_clear()


def run_file(folder, options):
    path = folder / "design.toml"
    step = '[[steps]]\nverb = "synthesise"\nn_measurements = 1\nn_controls = 1\nstarts = 2'
    path.write_text(f"version = 1\n{step}\n{options}")
    return tg.Pipeline.from_file(path).run(LAG)


def test_a_pipeline_file_names_a_plugins_goal(plug_in, tmp_path):
    plug_in("stranger", SOUND)
    goals = '[{ outputs = [0] }, { kind = "fastest", frequency = 5, hard = true }]'
    result = run_file(tmp_path, f"order = 0\ngoals = {goals}")
    # The gain to x is 1/(1 − k), and the pole may go as far as −5.
    assert result.system.D[0, 0] == pytest.approx(-4, rel=1e-3)
    assert result.report.gamma == pytest.approx(1 / 5, rel=1e-3)
    assert check(LAG, -1.0, {"kind": "fastest", "frequency": 4}).gamma == pytest.approx(0.5)


def test_a_pipeline_file_names_a_plugins_structure(plug_in, tmp_path):
    plug_in("stranger", SOUND)
    result = run_file(tmp_path, 'order = 1\nstructure = { kind = "filtered", pole = 7 }')
    assert result.system.poles() == pytest.approx([-7])
    assert result.report.gamma < 0.9


def test_the_command_line_explains_a_plugins_goal(plug_in, capsys):
    plug_in("stranger", SOUND)
    assert main(["plugins", "fastest"]) == 0
    page = capsys.readouterr().out
    assert "goal fastest, from the plugin stranger" in page
    assert "frequency (required)" in page


def test_clashing_kinds_stay_reachable_and_never_pick_for_the_user(plug_in):
    for provider, kind in (("rival", "gain"), ("one", "twin"), ("two", "twin")):
        plug_in(provider, PLUGIN.format(kind=kind))
    assert Goal.from_table({}) == Goal.from_table({"kind": "gain"}) == Gain()
    for provider, kind in (("rival", "gain"), ("two", "twin")):
        assert type(Goal.from_table({"kind": f"{provider}:{kind}", "frequency": 1})).__module__ == provider
    with pytest.raises(UnknownMethodError, match="one:twin or two:twin"):
        Goal.from_table({"kind": "twin", "frequency": 1})


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        (SOUND + "    raise RuntimeError('half way')", "half way"),
        (SOUND + "    yield Filtered", "not a subclass of tangentia.synthesis.Goal"),
        (SOUND + "    yield Fastest(frequency=1)", "not a subclass"),
        (SOUND + "    yield Fastest", "the goal fastest twice"),
        (SOUND.replace("def evaluate", "def evalute"), "does not define evaluate"),
        (SOUND.replace("kind = 'fastest'", ""), "needs a class attribute `kind`"),
        (SOUND.replace("kind = 'fastest'", "kind: str = 'fastest'"), "without an annotation"),
        (PLUGIN.format(kind="a:b"), "without a colon"),
    ],
    ids=lambda value: value if len(value) < 60 else "",
)
def test_a_plugin_with_a_broken_goal_is_left_out_whole(plug_in, source, reason):
    plug_in("broken", source)
    with pytest.warns(PluginWarning, match=reason):
        assert Structure.from_table({"kind": "pid"}) == PID()
    with pytest.raises(UnknownMethodError, match="'broken' failed to load"):
        Structure.from_table({"kind": "filtered", "pole": 1})


def test_a_wrong_table_is_told_what_would_do():
    with pytest.raises(UnknownOptionError, match=r"It is an option of: .*sensitivity"):
        Goal.from_table({"at": "controls"})
    with pytest.raises(UnknownMethodError, match="no goal 'pid'"):
        Goal.from_table({"kind": "pid"})
    with pytest.raises(UnsupportedError, match="is not a PID"):
        PID.from_table({})


def test_an_unregistered_goal_may_have_an_option_called_kind():
    @dataclass(frozen=True)
    class Own(Goal):
        kind: str
        level: float

        def evaluate(self, loop):
            return self.level, np.zeros(loop.gradient_shape)

    assert check(LAG, -1.0, Own("flat", 0.25)).gamma == 0.25


def test_built_in_goals_use_no_private_member_of_another_object():
    files = [*ROOT.glob("src/tangentia/synthesis/_goals/*.py"), *ROOT.glob("plugins/*/_goals/*.py")]
    assert len(files) > 6
    private = [
        f"{path.name}: {ast.unparse(node)}"
        for path in files
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.endswith("__")
        if ast.unparse(node.value) != "self"
    ]
    assert private == []


def random_loop(seed, dt, rate):
    """Two measurements and two controls, whose names are also those of an input and an output."""
    rng = np.random.default_rng(seed)

    def system(order, size, gain, **names):
        A, B, C, D = (rng.normal(size=(rows, columns)) for rows in (order, size) for columns in (order, size))
        A = A / (1.2 * np.linalg.norm(A, 2))
        A, B = (A, B) if dt else (rate * (A - np.eye(order)), rate * B)
        return tg.System(A, B, gain * C, gain * D, dt=dt / rate, **names)

    plant = system(4, 3, 1.0, inputs=["y1", "u1", "u2"], outputs=["u1", "y1", "y2"])
    return Loop(plant, system(2, 2, 0.005))


LOOPS = st.builds(
    random_loop, st.integers(0, 999), st.sampled_from([0.0, 1.0]), st.sampled_from([1e-6, 1, 1e9])
)


@given(LOOPS)
@settings(max_examples=25, deadline=None, derandomize=True)
def test_junctions_give_the_sensitivities_and_their_peaks(loop):
    omega = np.array([0.3, 2.0]) * (1 / loop.dt if loop.dt else np.abs(loop.poles).max())
    points = axis_points(omega, loop.dt)
    G, K = loop.plant.evaluate(points)[:, 1:, 1:], loop.controller.evaluate(points)
    for junction, gain in ((Loop.MEASUREMENTS, G @ K), (Loop.CONTROLS, K @ G)):
        assert loop.shape(junction, junction) == (2, 2)
        assert loop.transfer(points, junction, junction) == pytest.approx(np.linalg.inv(np.eye(2) - gain))

    def gains(omega):
        S = loop.transfer(axis_points(omega, loop.dt), Loop.CONTROLS, Loop.CONTROLS)
        return np.linalg.norm(S, 2, axis=(1, 2))

    by_level_sets = Sensitivity(limit=1, at="controls").measure(loop)[0]
    assert gains(loop.peak_frequencies(gains)).max() == pytest.approx(by_level_sets, rel=1e-4)


@given(LOOPS)
@settings(max_examples=25, deadline=None, derandomize=True)
def test_factors_and_pole_gradients_predict_a_small_change(loop):
    K = loop.controller
    M = np.block([[K.A, K.B], [K.C, K.D]])
    change = 1e-6 * M * np.random.default_rng(0).normal(size=M.shape)
    low, high = (
        Loop(loop.plant, tg.System(N[:2, :2], N[:2, 2:], N[2:, :2], N[2:, 2:], dt=K.dt))
        for N in (M - change / 2, M + change / 2)
    )
    point = [2j * np.abs(loop.poles).max()]
    left, right = loop.transfer_factors(point)
    assert left @ change @ right == pytest.approx(high.transfer(point) - low.transfer(point), rel=1e-3)

    def nearest_pole(moved):
        return moved.s_plane_poles([np.abs(moved.poles - loop.poles[0]).argmin()])[0][0]

    (pole,), (gradient,) = loop.s_plane_poles([0])
    assert (np.exp(pole * loop.dt) if loop.dt else pole) == pytest.approx(loop.poles[0])
    moved = nearest_pole(high) - nearest_pole(low)
    assert (gradient * change).sum() == pytest.approx(moved, rel=1e-3, abs=1e-13 * abs(pole))
