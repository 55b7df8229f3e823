"""Pulling a pure delay out of a table before it is fitted."""

import numpy as np
import pytest

import tangentia as tg
from support import random_system
from tangentia.cli import main
from tangentia.errors import InputError, UnsupportedError

EVEN, LOGARITHMIC = np.linspace(0.02, 40, 800), np.geomspace(0.02, 40, 800)
UNSEEN = np.linspace(0.1, 39, 333)
WING = tg.as_system(([25, 50], [1, 5.5, 27.5, 125]))


def table(source, omega=EVEN, noise=0.0):
    values = source.response(omega)
    scatter = np.random.default_rng(0).standard_normal((*values.shape, 2)) @ [1, 1j]
    return tg.FrequencyData(omega, values + noise * np.abs(values).max() * scatter)


def gap(found, source, omega=UNSEEN):
    return np.abs(found.response(omega) - source.response(omega)).max() / np.abs(source.response(omega)).max()


@pytest.mark.parametrize(
    ("omega", "delay", "unit"), [(EVEN, 30.0, 1e9), (EVEN, 0.2, 1), (LOGARITHMIC, 3.0, 1e-3), (EVEN, 0.0, 1)]
)
def test_an_exact_delay_comes_back_with_the_true_order(omega, delay, unit):
    source = WING.with_matrices(unit * WING.A, unit * WING.B, WING.C).delayed(inputs=delay / unit)
    fit = tg.realise(table(source, unit * omega), "stable-fit", delay="auto")
    assert isinstance(fit.system, tg.DelaySystem) and fit.report.order == 3 and fit.report.stable
    # To first order the residues and D make up for a change of the delay, so it has half the digits.
    assert fit.report.delays[0][0] * unit == pytest.approx(delay, abs=1e-4)
    assert gap(fit.system, source, unit * UNSEEN) < 1e-7


def test_a_pure_delay_takes_no_state():
    fit = tg.realise(table(tg.System.static(0.8).delayed(inputs=2.0)), "stable-fit", delay="auto")
    assert fit.report.order == 0 and fit.report.delays[0][0] == pytest.approx(2.0, abs=1e-8)


def test_noise_is_not_fitted():
    source = WING.delayed(inputs=7.0)
    fit = tg.realise(table(source, noise=1e-3), "stable-fit", delay="auto")
    assert fit.report.order <= 5 and gap(fit.system, source) < 1e-3


def test_each_channel_has_its_own_delay(tmp_path):
    lag, delays = tg.System(-9, 9, 1), [[0, 5], [8, 2]]
    source = np.kron(np.eye(2), [1, 1]) * tg.append(*(lag.delayed(inputs=each) for each in np.ravel(delays)))
    source = source * np.vstack([np.eye(2)] * 2)
    fit = tg.realise(table(source), "stable-fit", delay="auto")
    assert np.array(fit.report.delays) == pytest.approx(np.array(delays), abs=1e-3)
    assert gap(fit.system, source) < 1e-6 and fit.report.order <= 4
    tg.save(fit, tmp_path / "fit.tgn")
    assert gap(tg.load(tmp_path / "fit.tgn"), source) < 1e-6


def test_a_given_delay_keeps_one_set_of_states_and_the_error_is_true():
    source = random_system(1, 6).delayed(outputs=[1.0, 4.0])
    data = table(source, noise=1e-2)
    fit = tg.realise(data, "stable-fit", order=6, delay=[[1, 1], [4, 4]])
    missed = np.linalg.norm(fit.system.response(EVEN) - data.values) / np.linalg.norm(data.values)
    assert fit.report.order == 6 and fit.report.error == pytest.approx(missed)
    assert gap(fit.system, source) < 1e-2


def test_a_weak_early_arrival_is_not_cut_off():
    source = WING.delayed(inputs=2.0) + 0.2 * WING.delayed(inputs=0.5)
    fit = tg.realise(table(source), "stable-fit", delay="auto", order=20)
    assert fit.report.delays[0][0] < 0.55 and gap(fit.system, source) < 2e-2


def test_what_has_no_delay_to_pull_out_is_refused():
    for source, delay, words in [
        (WING, "auto", "tg.sample"),
        (table(WING), -1, "0 or more"),
        (table(WING), [1, 2], "shape"),
        (table(WING), "find", "auto"),
    ]:
        with pytest.raises(InputError, match=words):
            tg.realise(source, "stable-fit", delay=delay)
    with pytest.raises(UnsupportedError, match="cannot hold a delay"):
        tg.control.fitfrd(table(WING), delay="auto")


def test_the_pymor_facade_keeps_the_delay():
    source = WING.delayed(inputs=3.0)
    model = tg.pymor.StableFitReductor(table(source), delay=3.0).reduce()
    assert model.eval_tf(2j) == pytest.approx(source.evaluate(2j)[0])


def test_the_command_line_saves_the_delayed_model(tmp_path):
    source = WING.delayed(inputs=3.0)
    tg.save(table(source), tmp_path / "data.npz")
    files = [str(tmp_path / "data.npz"), "-o", str(tmp_path / "fit.tgn"), "--plot", str(tmp_path / "fit.png")]
    assert main(["fit", *files, "--option", "delay=3.0"]) == 0
    assert gap(tg.load(tmp_path / "fit.tgn"), source) < 1e-7


@pytest.mark.parametrize(
    "lags, delay, spacing",
    [((60, 15), 9, np.geomspace), ((60, 15, 5), 50, np.geomspace), ((40, 9), 35, np.linspace)],
)
def test_the_delay_of_a_noisy_lag_is_found_where_its_gain_is_faint(lags, delay, spacing):
    omega, plant = spacing(1e-3, 1, 400), tg.from_zpk([], -1 / np.array(lags), 1.0).delayed(inputs=delay)
    noise = 1 + 0.01 * np.random.default_rng(0).standard_normal((400, 1, 1, 2)) @ [1, 1j]
    report = tg.realise(
        tg.FrequencyData(omega, noise * plant.response(omega)), "stable-fit", delay="auto"
    ).report
    assert report.delays[0][0] == pytest.approx(delay, abs=1)
    assert "may be off by 2 s" in " ".join(report.notes)


def test_an_exact_lag_of_high_order_gets_no_delay():
    lag = tg.from_zpk([], [-0.37, -2.3, -11, -47, -290], 1e5)
    report = tg.realise(table(lag, np.geomspace(0.01, 1000, 300)), "stable-fit", delay="auto").report
    assert report.delays == ((0.0,),)
