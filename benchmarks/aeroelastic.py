"""The DC-3's state-space models against Loads Kernel and against the tables, with Roger's form beside them.

Usage: python benchmarks/aeroelastic.py [--bare dc3_structure_M0.27.mat] [FIT ...]

It measures the loaded aircraft of examples/data, and with --bare the bare structure too.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from tangentia.simulation import Loop
from tangentia_aeroelastic import load_aircraft

DC3 = Path(__file__).parents[1] / "examples" / "data"
LOADS = 21
GRADIENTS = (9.0, 23.0, 50.0, 107.0)
# Speeds and densities that Loads Kernel has no results for.
OTHER_POINTS = ((55.0, 1.225), (80.0, 0.45), (120.0, 0.9), (160.0, 1.225))
FITS = {
    "stable-fit (default)": {},
    "loewner": {"method": "loewner"},
    "Roger, 4 lags": {"method": "roger", "lags": 4},
    "Roger, 8 lags": {"method": "roger", "lags": 8},
}


def gust(gradient, speed, amplitude=1.0):
    return lambda t: amplitude * np.sin(np.pi * speed * t / gradient / 2) ** 2 * (speed * t < 2 * gradient)


def peak_errors(system, point):
    """The worst error of any load's peak in each gust, read at Loads Kernel's own instants."""
    gusts = [gust(H, point["speed"], U) for H, U in zip(point["gradient"], point["amplitude"], strict=True)]
    response = Loop(system[:LOADS, "gust"]).simulate(gusts, 4.0, step=0.005)
    errors = []
    for run, instants in enumerate(point["time"].T):
        loads = np.array(
            [np.interp(instants, response.time, response[name][run]) for name in response.outputs]
        )
        wanted = np.maximum(point["peak_max"][:, run], -point["peak_min"][:, run])
        errors.append(np.abs(np.abs(loads).max(axis=1) / wanted - 1).max())
    return np.array(errors)


def a_bar(model, speed, highest):
    """Each load's RMS value in von Kármán turbulence of unit intensity, up to the frequency `highest`."""
    omega = np.geomspace(1e-3, highest, 1200)
    x = (1.339 * 762 * omega / speed) ** 2
    spectrum = 762 / speed / np.pi * (1 + 8 / 3 * x) / (1 + x) ** (11 / 6)
    gains = np.abs(model[:LOADS, "gust"].response(omega)[:, :, 0])
    return np.sqrt(np.trapezoid(spectrum[:, None] * gains**2, omega, axis=0))


def table_peaks(source, speed, gradient):
    """Each load's peak by an inverse Fourier transform of the tables' response, and the instants used."""
    instants = np.arange(0, 30, 0.005)
    omega = 2 * np.pi * np.fft.rfftfreq(len(instants), instants[1])
    inside = (omega > 0) & (omega <= source.band[1])
    gains = np.zeros((len(omega), LOADS), complex)
    gains[inside] = source.response(omega[inside])[:, :LOADS, 0]
    spectrum = np.fft.rfft(gust(gradient, speed)(instants))
    return np.abs(np.fft.irfft(gains * spectrum[:, None], axis=0)).max(axis=0)


def errors_against_tables(aircraft, system, speed, density):
    """The worst error of any load's peak in each gust, then that of Ā."""
    source = aircraft.source(speed, density)
    peaks = Loop(system[:LOADS, "gust"]).simulate([gust(H, speed) for H in GRADIENTS], 6.0).peaks
    ratios = [*(peaks / [table_peaks(source, speed, H) for H in GRADIENTS])]
    ratios.append(a_bar(system, speed, source.band[1]) / a_bar(source, speed, source.band[1]))
    return np.abs(np.array(ratios) - 1).max(axis=1)


def flutter_error(aircraft, methods, cases):
    speeds = [
        aircraft[case["file"]].flutter(case["density"], [100, 260], method=methods[case["file"]]).speed
        for case in cases
    ]
    return ", ".join(
        f"{speed:.2f} ({speed / case['speed'] - 1:+.2%})" for speed, case in zip(speeds, cases, strict=True)
    )


def measure(aircraft, reference, options):
    started = time.process_time()
    fits = {name: each.fit(**options) for name, each in aircraft.items()}
    fitting, points = (time.process_time() - started) / len(fits), reference["points"]
    started = time.process_time()
    systems = [fits[point["file"]].system(point["speed"], point["density"]) for point in points]
    assembly = (time.process_time() - started) / len(points)
    peaks = np.max([peak_errors(*pair) for pair in zip(systems, points, strict=True)], axis=0)
    turbulence = [
        a_bar(system, point["speed"], 3 * point["speed"] / 1.754) / point["a_bar"] - 1
        for system, point in zip(systems, points, strict=True)
    ]
    responses = [
        fits[point["file"]].realise(point["speed"], point["density"]).report.error for point in points
    ]
    others = np.max(
        [
            errors_against_tables(aircraft[name], fit.system(*point), *point)
            for name, fit in fits.items()
            for point in OTHER_POINTS
        ],
        axis=0,
    )
    return {
        "order": [system.order for system in (systems[0], systems[-1])],
        "fit error": f"{max(fit.report.error for fit in fits.values()):.2%}",
        "response error": f"{max(responses):.2%}",
        "peaks, 9 m and longer": f"{peaks[0]:.2%}, {peaks[1:].max():.2%}",
        "Ā": f"{np.abs(turbulence).max():.2%}",
        "other points: 9 m, longer, Ā": f"{others[0]:.2%}, {others[1:4].max():.2%}, {others[4]:.2%}",
        "flutter": flutter_error(aircraft, fits, first_onsets(reference)),
        "CPU seconds: fit, flight point": f"{fitting:.2f}, {assembly:.3f}",
    }


def first_onsets(reference):
    return [case for case in reference["flutter"] if case["method"] == "pk_rodden"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("fits", nargs="*", help=f"some of {list(FITS)}")
    parser.add_argument("--bare", type=Path, help="the tables of the bare structure")
    arguments = parser.parse_args()
    aircraft = {"dc3_M3_M0.27.mat": load_aircraft(DC3 / "dc3_M3_M0.27.mat")}
    if arguments.bare:
        aircraft["dc3_structure_M0.27.mat"] = load_aircraft(arguments.bare)
    results = loadmat(DC3 / "reference.mat", simplify_cells=True)
    reference = {
        key: [case for case in results[key] if case["file"] in aircraft] for key in ("points", "flutter")
    }
    warnings.simplefilter("ignore")
    print("p-k:", flutter_error(aircraft, dict.fromkeys(aircraft, "pk"), first_onsets(reference)))
    for label in arguments.fits or FITS:
        print(
            label,
            *(f"{key}: {value}" for key, value in measure(aircraft, reference, FITS[label]).items()),
            sep="\n  ",
        )
