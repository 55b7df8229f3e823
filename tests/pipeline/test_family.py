import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.io import mmwrite

import tangentia as tg
from support import install_example_plugin, random_system, relative_gap
from tangentia.archive._container import from_bytes
from tangentia.cli import main
from tangentia.errors import ConvergenceWarning, FamilyWarning, StabilityWarning
from tangentia.pipeline import map_family, shared_workers
from tangentia.pipeline._family import _attempt
from tangentia.pipeline._parcel import Parcel

MODELS = {f"case {seed}": random_system(seed, 10) for seed in range(4)}
PIPELINE = tg.Pipeline([("balanced", {"order": 4})])
FILE = """version = 1
[input]
path = "models/*.mat"
[[steps]]
method = "{method}"
order = 4
[output]
path = "out/{{name}}.mat"
report = "out/family.html"
"""


def assert_equal_to_serial(family, pipeline=PIPELINE):
    for name, result in family.results.items():
        expected = pipeline.run(MODELS[name]).system
        assert relative_gap(result.system.response([1, 3]), expected.response([1, 3])) < 1e-12


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_processes_give_the_serial_results_and_one_bad_model_loses_only_itself():
    with pytest.warns(FamilyWarning, match="2 of 6 models failed: tiny, absent"):
        family = PIPELINE.run_family(
            {"tiny": random_system(0, 2), **MODELS, "absent": "absent.mat"}, workers=2
        )
    assert list(family.results) == list(MODELS)
    assert "above the model's" in family.failures["tiny"]
    assert "FAILED absent" in repr(family)
    assert_equal_to_serial(family)


def test_a_crash_is_pinned_on_its_own_case_and_workers_have_one_blas_thread():
    def work(case):
        from threadpoolctl import threadpool_info

        return os._exit(1) if case == 2 else max(each["num_threads"] for each in threadpool_info())

    with pytest.warns(FamilyWarning):
        family = map_family(work, {str(case): case for case in range(6)}, workers=2)
    assert list(family.failures) == ["2"]
    assert list(family.results.values()) == [1] * 5


def test_shared_workers_serve_several_families_survive_a_crash_and_end_with_their_block():
    def processes():
        return {each.pid for each in multiprocessing.active_children()} - others

    def work(case):
        return os._exit(1) if case == "fatal" else os.getpid()

    others, cases = {each.pid for each in multiprocessing.active_children()}, {"a": 1, "b": 2, "c": 3}
    with shared_workers():
        map_family(work, cases, workers=2)
        first = processes()
        assert set(map_family(work, cases, workers=2).results.values()) <= first == processes()
        with pytest.warns(FamilyWarning):
            assert list(map_family(work, {**cases, "d": "fatal"}, workers=2).failures) == ["d"]
        assert not map_family(work, cases, workers=2).failures
        os.kill(min(processes()), signal.SIGTERM)
        assert not map_family(work, cases, workers=2).failures
    assert not processes()


def test_store_is_keyed_by_input_options_and_versions(tmp_path, monkeypatch):
    def reused(pipeline=PIPELINE, models=MODELS):
        return pipeline.run_family(models, workers=1, store=tmp_path).reused

    assert (reused(), reused()) == (0, 4)
    assert reused(models={**MODELS, "case 0": 2 * MODELS["case 0"]}) == 3
    assert reused(tg.Pipeline([("balanced", {"order": 5})])) == 0
    assert reused(tg.Pipeline([("balanced", {"order": 4, "band": (0, 1)})])) == 0
    monkeypatch.setattr("tangentia.pipeline._family.versions", lambda: {"tangentia": "next"})
    assert reused() == 0


def test_functions_as_models_are_never_taken_from_the_store(tmp_path):
    for rate in (1.0, 2.0):
        family = tg.Pipeline(["loewner"]).run_family([lambda s, rate=rate: 1 / (s + rate)], store=tmp_path)
        assert family.results["0"].system.poles()[0] == pytest.approx(-rate)


def test_damaged_results_are_computed_again(tmp_path):
    PIPELINE.run_family(MODELS, workers=1, store=tmp_path)
    cut, flipped, *_ = sorted(tmp_path.iterdir())
    cut.write_bytes(cut.read_bytes()[:500])
    flipped.write_bytes(flipped.read_bytes().replace(b"balanced", b"balanzed"))
    family = PIPELINE.run_family(MODELS, workers=1, store=tmp_path)
    assert family.reused == 2
    assert_equal_to_serial(family)


def test_warnings_name_their_model_and_come_again_from_the_store(tmp_path):
    pipeline = tg.Pipeline([("irka", {"order": 5, "max_iterations": 1})])
    for _ in range(2):
        with pytest.warns(ConvergenceWarning, match="^wing: irka"):
            pipeline.run_family({"wing": random_system(0, 20)}, store=tmp_path)


def test_cases_are_fetched_a_few_at_a_time(tmp_path):
    class Counting(dict):
        ahead = 0

        def __getitem__(self, name):
            self.ahead = max(self.ahead, int(name) - len(list(tmp_path.iterdir())))
            return int(name)

    cases = Counting.fromkeys(map(str, range(30)))
    assert (
        list(map_family(partial(np.multiply, 2), cases, workers=2, store=tmp_path).results.values())[-1] == 58
    )
    assert cases.ahead <= 3


def write_family(folder, method, count):
    for seed in range(count):
        tg.save(random_system(seed, 10), folder / f"models/case {seed}.mat")
    (folder / "family.toml").write_text(FILE.format(method=method))
    return str(folder / "family.toml")


@pytest.mark.filterwarnings("default")
def test_command_names_the_bad_model_in_its_report_and_exit_code(tmp_path):
    file = write_family(tmp_path, "balanced", 2)
    (tmp_path / "models/torn.mat").write_bytes(b"MATLAB 5.0")
    assert main(["run", file, "--workers", "1"]) == 3
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "case 0.mat",
        "case 1.mat",
        "family.html",
    ]
    assert "torn" in (tmp_path / "out/family.html").read_text()


@pytest.mark.parametrize(("stop", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_rerun_after_a_stop_does_only_what_is_missing(tmp_path, capsys, stop, code):
    psutil = pytest.importorskip("psutil")
    file, store = write_family(tmp_path, "darpo", 12), tmp_path / "family.store"
    # A shell that runs the tests in the background hands on an ignored SIGINT.
    restore = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    command = [sys.executable, "-m", "tangentia", "run", file, "--workers", "2"]
    with subprocess.Popen(command, preexec_fn=restore, stderr=subprocess.DEVNULL) as run:
        wait_for(lambda: list(store.glob("[!.]*.tgn")))
        workers = psutil.Process(run.pid).children()
        run.send_signal(stop)
    assert run.returncode == code
    wait_for(lambda: not any(each.is_running() and each.status() != "zombie" for each in workers))
    stored = len(list(store.glob("[!.]*.tgn")))
    assert 0 < stored < 12
    assert main(["run", file, "--workers", "2"]) == 0
    assert f"12 done ({stored} from the store)" in capsys.readouterr().out


def test_a_worker_that_starts_after_its_parent_has_died_ends_too():
    code = "import time; from tangentia._base._processes import _prepare_worker as f; f(-1); time.sleep(60)"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=90)
    assert (ended.returncode, ended.stderr) == (1, b"")


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two worker processes on loopback. They have the example plugin; this one has not."""
    distributed = pytest.importorskip("distributed")
    paths = str(install_example_plugin(tmp_path)), os.environ.get("PYTHONPATH")
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, paths))}
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common += ["--scheduler-file", str(tmp_path / "scheduler.json")]
    with ExitStack() as stack:

        def start(role, *options):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *common, *options]
            process = stack.enter_context(
                subprocess.Popen(command, env=environment, cwd=tmp_path, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = [start("worker", "--no-nanny", "--nthreads", "1") for _ in range(2)]
        client = stack.enter_context(
            distributed.Client(scheduler_file=str(tmp_path / "scheduler.json"), timeout=60)
        )
        client.wait_for_workers(2, timeout=60)
        yield client, workers, environment


def test_dask_survives_a_killed_worker_and_runs_third_party_plugins(cluster, tmp_path):
    client, workers, environment = cluster
    marks = tmp_path / "marks"
    marks.mkdir()

    def slowly(model, pipeline=PIPELINE):
        (marks / str(os.getpid())).touch()
        time.sleep(0.5)
        return pipeline.run(model)

    def kill_in_mid_task():
        wait_for((marks / str(workers[0].pid)).exists)
        workers[0].kill()

    killer = threading.Thread(target=kill_in_mid_task)
    killer.start()
    family = map_family(slowly, MODELS, client=client)
    killer.join()
    assert (len(family.results), workers[0].wait(10)) == (4, -9)
    assert_equal_to_serial(family)

    command = ["run", write_family(tmp_path, "slowest", 2), "--scheduler", client.scheduler.address]
    subprocess.run([sys.executable, "-m", "tangentia", *command], env=environment, check=True, timeout=120)
    kept, all_poles = tg.load(tmp_path / "out/case 1.mat").poles(), MODELS["case 1"].poles()
    assert np.abs(kept[:, None] - all_poles).min(axis=1).max() < 1e-9


def test_only_the_model_that_kills_its_worker_fails(cluster):
    def work(case):
        time.sleep(0.2)
        return os._exit(1) if case == 1 else case

    with pytest.warns(FamilyWarning):
        family = map_family(work, {str(case): case for case in range(6)}, client=cluster[0])
    assert dict(family.results) == {str(case): case for case in (0, 2, 3, 4, 5)}
    assert "process died" in family.failures["1"] and len(cluster[0].nthreads()) == 1


def test_files_reach_workers_that_start_elsewhere(cluster, tmp_path, monkeypatch):
    (tmp_path / "client" / "set").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "client")
    tg.save(tg.System(-2, 1, 1), "plant.mat")
    Path("bad.mat").write_text("no model")
    for part, value in zip("ABC", (-4.0, 1.0, 1.0), strict=True):
        mmwrite(f"set/{part}.mtx", [[value]])
    cases = {name: {"file": Path(name)} for name in ("plant.mat", "set/A.mtx", "set", "bad.mat")}

    def pole(case):
        return tg.load(case["file"]).poles().item().real

    with pytest.warns(FamilyWarning):
        assert list(map_family(pole, cases, client=cluster[0]).results.values()) == [-2, -4, -4]
    # With no shared disk at all, the files are gone by the time that the call is made.
    parcels = [Parcel(partial(_attempt, pole, case)) for case in cases.values()]
    monkeypatch.chdir(tmp_path)
    shutil.rmtree(tmp_path / "client")
    *done, failed = (parcel.run() for parcel in parcels)
    assert [from_bytes(content)["value"] for content, _ in done] == [-2, -4, -4]
    assert failed.startswith("bad.mat: ")


def test_a_gust_study_runs_on_workers_in_another_folder(cluster, tmp_path, monkeypatch):
    (tmp_path / "client").mkdir()
    monkeypatch.chdir(tmp_path / "client")
    np.savez("wing.npz", A=[[0, 1], [-200, -8]], B=[[0, 0], [200, 300]], C=[[1e4, 0], [0, 1]])
    tg.save(tg.System.static(-0.01), "law.tgn")
    Path("study.toml").write_text(
        """version = 1
        controller = "law.tgn"
        gradients = [40]
        duration = 2
        steps = []
        cases.cruise = {}
        flight = { altitude_m = 3000, true_airspeed_m_s = 200 }
        model = { path = "wing.npz", inputs = { gust = 0, flap = 1 }, outputs = { root = 0, rate = 1 } }
        channels = { gust = "gust", controls = ["flap"], measurements = ["rate"], stations = { root = 0 } }
        [certification]
        max_altitude_m = 12000
        max_takeoff_mass_kg = 20000
        max_landing_mass_kg = 18000
        max_zero_fuel_mass_kg = 15000"""
    )
    assert main(["gust", "study.toml", "--scheduler", cluster[0].scheduler.address]) == 0
    assert Path("study-report/report.html").exists()


def test_warnings_from_the_threads_of_a_worker_keep_to_their_models_and_are_stored(tmp_path):
    distributed = pytest.importorskip("distributed")

    def work(case):
        time.sleep(0.05 * case)
        warnings.warn(f"doubt {case}", StabilityWarning, stacklevel=1)
        time.sleep(0.1)
        return case

    cases = {f"model {case}": case for case in range(4)}
    options = {"processes": False, "n_workers": 1, "threads_per_worker": 4, "dashboard_address": None}
    with distributed.Client(**options) as client:
        for reused in (0, 4):
            with pytest.warns(StabilityWarning) as caught:
                assert map_family(work, cases, client=client, store=tmp_path).reused == reused
            told = sorted(str(each.message) for each in caught if each.category is StabilityWarning)
            assert told == [f"model {case}: doubt {case}" for case in range(4)]
