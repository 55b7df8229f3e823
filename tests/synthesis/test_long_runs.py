"""What a user who waits gets: other cores, a line of progress, and the best controller at Ctrl-C."""

import math
import os
import signal
import subprocess
import sys
import threading
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytest

import tangentia as tg
from tangentia._base import _processes, _progress
from tangentia.errors import ConvergenceWarning
from tangentia.pipeline import Step, map_family
from tangentia.plugin import LongRun
from tangentia.synthesis import Gain, Sensitivity, check
from tangentia_synthesis._starts import _pool


def masses(stiffness=1.0):
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-stiffness, stiffness, -0.1, 0.1], [stiffness, -stiffness, 0.1, -0.1]]
    B, C = np.zeros((4, 3)), np.zeros((3, 4))
    B[3, 0], B[2, 2], C[[0, 2], 0] = 1, 1, 1
    return tg.System(A, B, C, [[0, 0, 0], [0, 0, 0.3], [0, 0.05, 0]])


def two_cores(monkeypatch):
    monkeypatch.setattr(_processes, "_SECONDS_ALONE", 0.0)
    monkeypatch.setattr(_processes, "default_workers", lambda: 2)
    monkeypatch.setattr("multiprocessing.parent_process", lambda: None)


@pytest.fixture(autouse=True)
def no_earlier_ctrl_c(monkeypatch):
    monkeypatch.setattr(LongRun, "_last_interrupt", -math.inf)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@dataclass(frozen=True, kw_only=True)
class Pressing(Gain):
    """The norm, with Ctrl-C pressed at some of its evaluations."""

    at: tuple[int, ...]
    calls: list[Any] = field(default_factory=list, compare=False)

    def evaluate(self, loop):
        self.calls.append(None)
        if len(self.calls) in self.at:
            signal.raise_signal(signal.SIGINT)
        return super().evaluate(loop)


def test_the_result_is_the_same_on_one_core_and_on_two(monkeypatch):
    goals = [Gain(), Sensitivity(limit=1.6, hard=True)]
    plants, options = [masses(), masses(2)], {"goals": goals, "starts": 4, "tolerance": 1e-2}
    alone = tg.synthesise(plants, 1, 1, 1, **options)
    two_cores(monkeypatch)
    monkeypatch.setattr(_pool, "_TURN_SECONDS", 0.01)
    were_sent, outcome = [], _processes.Helpers._outcome
    monkeypatch.setattr(
        _processes.Helpers,
        "_outcome",
        lambda *given: were_sent.append(given[3] and not given[3].exception()) or outcome(*given),
    )
    shared = tg.synthesise(plants, 1, 1, 1, **options)
    assert were_sent.count(True) >= 8 and False not in were_sent
    assert all(np.array_equal(getattr(shared.system, name), getattr(alone.system, name)) for name in "ABCD")
    assert shared.report.iterations == alone.report.iterations


def test_calls_go_to_other_processes_and_come_back_in_order(monkeypatch):
    two_cores(monkeypatch)
    with LongRun() as run:
        numbers, places = zip(*run.map(lambda k: (k, os.getpid()), range(9), 9), strict=True)
    assert numbers == tuple(range(9)) and os.getpid() not in places


@pytest.mark.parametrize("trouble", ["cannot be copied", "warns", "crashes"])
def test_a_call_that_fails_elsewhere_is_made_here(trouble, monkeypatch):
    two_cores(monkeypatch)
    here, held = os.getpid(), threading.Lock() if trouble == "cannot be copied" else None

    def call(_):
        if os.getpid() != here:
            warnings.warn("seen by nobody", stacklevel=1) if trouble == "warns" else os._exit(1)
        return held, os.getpid()

    with LongRun() as run:
        assert list(run.map(call, range(5), 5)) == [(held, here)] * 5


def test_a_script_needs_no_main_guard(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import os\n"
        "from tangentia._base import _processes\n"
        "from tangentia.plugin import LongRun\n"
        "_processes._SECONDS_ALONE, _processes.default_workers = 0, lambda: 2\n"
        "with LongRun() as run:\n"
        "    print(os.getpid() in list(run.map(lambda _: os.getpid(), range(3), 3)))\n"
    )
    ended = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=90)
    assert (ended.stdout, ended.stderr) == ("False\n", "")


def test_ctrl_c_does_not_wait_for_other_processes(monkeypatch):
    two_cores(monkeypatch)
    with LongRun() as run:
        run.listen()
        for done in run.map(lambda seconds: threading.Event().wait(seconds) or seconds, [0, 3600, 3600], 3):
            signal.raise_signal(signal.SIGINT)
            assert done == 0
        assert run.interrupted()


@pytest.mark.parametrize(
    "options",
    [{}, {"ranges": {"stiffness": (1, 1.2)}}, {"ranges": {"stiffness": (1, 1.2)}, "schedule": ["stiffness"]}],
)
def test_ctrl_c_gives_the_best_controller_so_far(options):
    goal = Pressing(at=(40,))
    with pytest.warns(ConvergenceWarning, match="Ctrl-C"):
        result = tg.synthesise(masses if options else masses(), 1, 1, 2, goals=goal, starts=2, **options)
    assert not result.report.converged and result.report.loop_stable
    assert result.report.iterations < 150
    if not options:
        assert check(masses(), result).gamma == pytest.approx(result.report.gamma)


def test_a_second_ctrl_c_stops_the_program():
    with pytest.raises(KeyboardInterrupt):
        tg.synthesise(masses(), 1, 1, 2, goals=Pressing(at=(40, 41)), starts=2)


def test_a_second_ctrl_c_stops_a_loop_over_designs(monkeypatch):
    monkeypatch.setattr("tangentia._base._long_run._SECONDS_APART", math.inf)
    monkeypatch.setattr(LongRun, "_last_interrupt", math.nan)
    with pytest.warns(ConvergenceWarning):
        tg.synthesise(masses(), 1, 1, 2, goals=Pressing(at=(9,)), starts=2)
    with pytest.raises(KeyboardInterrupt):
        tg.synthesise(masses(), 1, 1, 2, goals=Pressing(at=(9,)), starts=2)


def test_ctrl_c_stops_a_pipeline_at_once():
    step = Step("synthesise", n_measurements=1, n_controls=1, order=2, goals=Pressing(at=(9,)))
    with pytest.raises(KeyboardInterrupt):
        step.run(masses())


def test_ctrl_c_stops_a_family_and_stores_no_design_that_was_cut_short(tmp_path):
    def design(stiffness):
        return tg.synthesise(masses(stiffness), 1, 1, 2, goals=Pressing(at=(9,)), starts=2)

    with pytest.raises(KeyboardInterrupt):
        map_family(design, {"soft": 1, "stiff": 2}, workers=1, store=tmp_path)
    assert not list(tmp_path.glob("*.tgn"))


def test_a_goal_of_the_users_own_stays_in_this_process(monkeypatch):
    two_cores(monkeypatch)
    were_started = []
    monkeypatch.setattr(_processes, "worker_pool", were_started.append)
    assert tg.synthesise(masses(), 1, 1, 1, goals=Pressing(at=()), starts=3).report.loop_stable
    assert not were_started


def test_a_terminal_sees_the_best_gamma_so_far(monkeypatch, capsys):
    tg.synthesise(masses(), 1, 1, 1, starts=1)
    assert not capsys.readouterr().err
    monkeypatch.delenv("TANGENTIA_PROGRESS", raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(_progress, "_DELAY", 0.0)
    shown, show = [], _progress.StatusLine.show
    monkeypatch.setattr(
        _progress.StatusLine, "show", lambda line, text: shown.append(text) or show(line, text)
    )
    result = tg.synthesise(masses(), 1, 1, 1, starts=2, gentle=0)
    assert f"best gamma {result.report.gamma:.5g}" in shown[-1]
    assert "[00:00]" in capsys.readouterr().err
