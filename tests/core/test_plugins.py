import os
import subprocess
import sys
import textwrap
from dataclasses import dataclass

import pytest

import tangentia as tg
from support import ROOT, install_example_plugin, random_system
from tangentia.errors import InputError, PluginError, PluginWarning, UnknownMethodError, UnknownOptionError
from tangentia.plugin import find_method, method_names
from tangentia.registry import installed
from tangentia.testing import check_method, checks_for

INTERFACES = (tg.Realiser, tg.Stabiliser, tg.Reducer, tg.Discretiser, tg.Synthesiser)
METHODS = {
    f"{each.kind} {name}": find_method(each, name) for each in INTERFACES for name in method_names(each)
}
REDUCER = """
import tangentia as tg
from tangentia.plugin import hookimpl
class Mine(tg.Reducer):
    name = {name!r}
    def reduce(self, system, order):
        return tg.reduce(system, order, "balanced")
@hookimpl
def tangentia_methods():
    yield Mine
"""


@pytest.mark.parametrize("label", METHODS)
def test_every_first_party_method_conforms(label):
    for check in checks_for(METHODS[label]).values():
        check()


def test_conformance_catches_a_flattering_report():
    @dataclass(frozen=True)
    class Flattering(tg.Reducer):
        def reduce(self, system, order):
            return tg.Result(tg.reduce(system, order, "balanced").system, tg.ReductionReport(error=1e-6))

    with pytest.raises(AssertionError, match="reports an error of 1e-06"):
        check_method(Flattering)


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    def add(name, source):
        (tmp_path / f"{name}.py").write_text(textwrap.dedent(source))
        (info := tmp_path / f"{name}-1.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[tangentia]\n{name} = {name}\n")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.delitem(sys.modules, name, raising=False)
        installed.cache_clear()

    yield add
    installed.cache_clear()


@pytest.mark.parametrize(
    "source",
    [
        "import a_module_that_is_missing",
        "raise SystemExit(1)",
        "x = 1",
        REDUCER.format(name="half") + "    raise RuntimeError('half way')",
        REDUCER.format(name="half") + "    yield 42",
        REDUCER.format(name="half") + "    while True: yield Mine",
        REDUCER.format(name="half").replace("tangentia_methods", "tangentia_method"),
        REDUCER.format(name="half").replace("def reduce", "def reduse"),
    ],
)
def test_broken_plugin_is_left_out_whole_and_the_others_work(plug_in, source):
    plug_in("a_broken", source)
    plug_in("sound", REDUCER.format(name="mine"))
    with pytest.warns(PluginWarning, match="a_broken"):
        assert tg.reduce(random_system(0), 2, "mine").report.method == "mine"
    with pytest.raises(UnknownMethodError, match="'a_broken' failed to load"):
        tg.reduce(random_system(0), 2, "half")


def test_clashing_names_stay_reachable_and_never_pick_for_the_user(plug_in):
    for provider, name in (("rival", "irka"), ("one", "twin"), ("two", "twin")):
        plug_in(provider, REDUCER.format(name=name))
    assert type(find_method(tg.Reducer, "irka")).__module__.startswith("tangentia_h2")
    assert type(find_method(tg.Reducer, "rival:irka")).__module__ == "rival"
    with pytest.raises(UnknownMethodError, match="one:twin or two:twin"):
        find_method(tg.Reducer, "twin")


def test_example_package_installs_conforms_and_swaps_into_a_pipeline_by_name(tmp_path):
    script = (
        "import tangentia as tg, tangentia.testing, modal_truncation;"
        "tangentia.testing.check_method(modal_truncation.ModalTruncation);"
        "chain = tg.Pipeline(['loewner', 'kohler', ('slowest', {'order': 1})]);"
        "print(round(chain.run(lambda s: 1 / (s + 1) + 1 / (s + 9)).system.poles()[0].real, 6))"
    )
    environment = {**os.environ, "PYTHONPATH": str(install_example_plugin(tmp_path))}
    assert (
        subprocess.check_output([sys.executable, "-c", script], env=environment, cwd=ROOT, text=True)
        == "-1.0\n"
    )


def test_unknown_names_get_the_nearest_match():
    with pytest.raises(UnknownMethodError, match="Did you mean 'irka'"):
        tg.reduce(random_system(0), 2, "irak")
    with pytest.raises(UnknownOptionError, match="Did you mean 'band'"):
        tg.reduce(random_system(0), 2, "darpo", bnad=(0, 1))
    with pytest.raises(UnknownOptionError, match="an option of: balanced, darpo, fl-istia"):
        tg.reduce(random_system(0), 2, band=(0, 1))
    with pytest.raises(InputError, match="not a Reducer"):
        tg.reduce(random_system(0), 2, find_method(tg.Stabiliser, "nehari"))


def test_options_apply_to_an_instance_without_changing_it():
    method = find_method(tg.Reducer, "balanced")
    assert tg.reduce(random_system(0), 2, method, band=(0, 1)).report.band == (0, 1)
    assert method.band is None


def test_a_method_that_breaks_its_contract_is_named():
    class Lazy(tg.Stabiliser):
        def stabilise(self, system):
            return tg.Result(system, tg.Report(error=0.0, stable=True))

    with pytest.raises(PluginError, match="'Lazy' returned an unstable"):
        tg.stabilise(random_system(0, unstable=1), Lazy())


def test_result_prints_as_a_table_and_escapes_html():
    result = tg.Result(random_system(0), tg.Report(error=0.25, notes=("<b>",)))
    assert "error      0.25" in repr(result)
    assert "&lt;b&gt;" in result._repr_html_()
