"""A study takes the other plugins' methods that it uses as options."""

from dataclasses import dataclass, replace
from unittest.mock import Mock

import pytest

import tangentia as tg
from tangentia.errors import UnknownMethodError, UnknownOptionError
from tangentia.plugin import find_method
from tangentia_gust import Design, demo_study
from tangentia_gust._report import _deliverables
from tangentia_synthesis import Nonsmooth


def test_the_defaults_are_the_first_party_methods():
    design = Design()
    assert design.loop_reducer == find_method(tg.Reducer, "balanced", scale_channels=True)
    assert (design.synthesiser, design.pictured) == ("nonsmooth", ("tustin",))


@pytest.mark.parametrize("option", ["loop_reducer", "synthesiser", "pictured"])
def test_an_unknown_method_is_refused_at_once(option):
    with pytest.raises(UnknownMethodError, match="'nothing'"):
        Design(**{option: "nothing"})


def test_a_synthesiser_that_takes_no_goals_is_refused_at_once():
    @dataclass(frozen=True)
    class Plain(tg.Synthesiser):
        def synthesise(self, plants, n_measurements, n_controls, order):
            raise AssertionError

    with pytest.raises(UnknownOptionError, match="no option 'goals'"):
        Design(synthesiser=Plain())


def test_a_study_uses_the_methods_that_it_is_given(tmp_path, monkeypatch):
    used = []

    @dataclass(frozen=True)
    class OwnReducer(tg.Reducer):
        needs_matrices = False

        def reduce(self, system, order):
            used.append("reducer")
            return Design().loop_reducer.reduce(system, order)

    @dataclass(frozen=True, kw_only=True)
    class OwnSynthesiser(Nonsmooth):
        def synthesise(self, *arguments):
            used.append("synthesiser")
            return super().synthesise(*arguments)

    study = demo_study(quick=True)
    design = Design(
        order=1,
        iterations=1,
        compare=False,
        discretisers=["zoh", "tustin", "foh"],
        pictured=["zoh"],
        loop_reducer=OwnReducer(),
        synthesiser=OwnSynthesiser(),
    )
    study = replace(study, cases=dict([*study.cases.items()][:1]), design=design, steps=(), gradients=2, dt=0)
    law = study.run(workers=1).controller
    assert (used[0], set(used[1:])) == ("reducer", {"synthesiser"})

    plot_relief, shown = _deliverables.plot_relief, []

    def recorded(result, ax, laws):
        shown.extend(laws)
        return plot_relief(result, ax, laws=laws)

    monkeypatch.setattr(_deliverables, "plot_relief", recorded)
    monkeypatch.setattr(_deliverables, "study_page", Mock())  # slow, and tested with the demo
    replace(study, controller=law, dt=0.04, design=replace(design, compare=True)).run(workers=1).write(
        tmp_path
    )
    assert shown == ["continuous", "zoh", "foh"]
