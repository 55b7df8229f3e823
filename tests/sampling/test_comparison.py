import control as ct
import numpy as np
import pytest

import tangentia as tg
from support import random_system
from tangentia.errors import InputError, UnknownMethodError
from tangentia.report import plot_discretisation

s = ct.tf("s")


class Broken(tg.Discretiser):
    def discretise(self, source, dt, order):
        raise KeyError("<oops>")


class Boastful(tg.Discretiser):
    def discretise(self, source, dt, order):
        return tg.Result(tg.System.static(0.0, dt=dt), tg.Report(error=0.0))


def test_every_method_is_ranked(references):
    K, dt, zoh, _, floor = references[0]
    comparison = tg.compare_discretisers(K, dt)
    assert list(comparison.results)[:2] == ["optimal", "loewner"]
    assert set(comparison.results) >= {"zoh", "foh", "tustin", "backward"}
    assert f"{zoh} %" in repr(comparison)
    assert 100 * comparison.results["optimal"].report.floor == pytest.approx(floor, abs=0.005)
    assert comparison.low_frequency_errors["foh"] == pytest.approx(0.05 * np.pi, rel=0.01)


def test_a_failure_loses_no_other_and_no_method_marks_itself():
    comparison = tg.compare_discretisers(1 / (s + 1), 0.1, methods=[Broken(), Boastful(), "zoh"])
    assert list(comparison.results) == ["zoh", "Boastful"]
    assert comparison.results["Boastful"].report.error == pytest.approx(1)
    assert "<oops>" in comparison.failures["Broken"]
    assert "&lt;oops&gt;" in comparison._repr_html_()


def test_a_band_and_a_delay_reach_the_methods_that_take_them(references, grid_error):
    K, dt, *_ = references[2]
    methods = {"ours": "optimal", "warped": {"method": "tustin", "prewarp": 10}}
    comparison = tg.compare_discretisers(K, dt, methods=methods, band=(0, np.pi), delay=0.05)
    for result in comparison.results.values():
        assert result.report.error == pytest.approx(grid_error(K, result, top=0.1, delay=0.05), rel=1e-3)
    assert comparison.results["ours"].report.error < 0.1 * comparison.results["warped"].report.error


def test_the_plot_of_a_gain_is_the_hold_and_the_delay():
    gain, phase = tg.compare_discretisers(3.0, 0.1, methods=["zoh"], delay=0.02).plot()
    omega, decibels = gain.lines[0].get_data()
    assert np.allclose(decibels, 20 * np.log10(np.sin(omega * 0.05) / (omega * 0.05)))
    assert np.allclose(phase.lines[0].get_ydata(), -np.degrees(omega * 0.07))


def test_a_channel_is_chosen_by_name():
    K = random_system(0, 3, 2, 2).renamed(inputs=["a", "b"], outputs=["c", "d"])
    gain, _ = plot_discretisation(K, {"zoh": tg.discretise(K, 0.1, "zoh")}, output="d", input="a")
    assert gain.get_title() == "From a to d"


def test_mistakes_in_the_call_are_errors():
    with pytest.raises(UnknownMethodError, match="tustin"):
        tg.compare_discretisers(1 / (s + 1), 0.1, methods=["tustn"])
    with pytest.raises(InputError, match="already discrete"):
        tg.compare_discretisers(tg.System.static(1.0, dt=0.1), 0.1)
    with pytest.raises(InputError, match="repeats"):
        tg.compare_discretisers(1 / (s + 1), 0.1, methods=["zoh", "zoh"])
    with pytest.raises(InputError, match="nothing to plot"):
        plot_discretisation(1 / (s + 1), {})
