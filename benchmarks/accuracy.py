"""The accuracy of reduction and fitting, as Markdown tables: python benchmarks/accuracy.py DATA_FOLDER

Every error is measured here, apart from the method that made the model.
"""

from pathlib import Path

import numpy as np
from models import dc3_table, reduction_model, relative_rms
from races import measured_network
from speed import print_header, print_row, print_tables

import tangentia as tg

DENSE = {
    "iss": (10, 20, 30),
    "beam": (4, 10, 20, 30),
    "building": (4, 10, 20, 30),
    "heat-cont": (2, 4, 8),
    "heat-disc": (2, 4, 8),
    "LF10": (2, 6, 10),
}
BANDS = (
    ("iss", 10, 10),
    ("iss", 20, 10),
    ("iss", 20, 30),
    ("beam", 10, 10),
    ("building", 10, 20),
    ("CRM", 30, 60),
)
SPARSE = (("rail_5177", 20, (0, 0.01)), ("bips98_606", 30, (1, 15)), ("MNA_1", 30, (0, 1e12)))


def _error(system: tg.System, order: int, method: str, top: float | None = None) -> str:
    options = {} if top is None or "irka" in method else {"band": (0, top)}
    try:
        reduced = tg.reduce(system, order, method, **options).system
    except tg.TangentiaError:
        return "failed"
    if not reduced.is_stable():
        return "unstable"
    band = None if top is None else (0, top)
    return f"{tg.h2_norm(system - reduced, band) / tg.h2_norm(system.split_polynomial()[0], band):.4g}"


def whole_axis(data: Path) -> None:
    methods = ("irka", "balanced", "pymor-irka")
    print_header("model", "order", *methods)
    for name, orders in DENSE.items():
        system = reduction_model(data, name)
        for order in orders:
            print_row(name, order, *(_error(system, order, method) for method in methods))


def bands(data: Path) -> None:
    methods = ("darpo", "fl-istia", "balanced", "irka")
    print_header("model", "order", "band, rad/s", *methods)
    for name, order, top in BANDS:
        system = reduction_model(data, name)
        print_row(name, order, f"0 to {top}", *(_error(system, order, method, top) for method in methods))


def sparse(data: Path) -> None:
    print_header("model", "states", "order", "method", "band, rad/s", "estimated error", "seconds")
    for name, order, band in SPARSE:
        system = reduction_model(data, name)
        for method, options in (("irka", {}), ("fl-istia", {"band": band})):
            report = tg.reduce(system, order, method, **options).report
            shown = "{:g} to {:g}".format(*band) if options else "all"
            print_row(
                name, system.order, order, method, shown, f"{report.error:.3g}", f"{report.seconds:.1f}"
            )


def fits(data: Path) -> None:
    print_header("data", "order", "stable-fit", "peer")
    table = tg.load(data / "aircraft/onera/dataONERA_FlexibleAircraft.mat")
    ours = tg.realise(table, "stable-fit", order=100).system
    published = tg.load(data / "aircraft/onera/Hr2_100.mat")
    errors = [relative_rms(each.response(table.omega), table.values) for each in (ours, published)]
    print_row("ONERA", 100, f"{errors[0]:.3g}", f"{errors[1]:.3g} (the published model)")
    for path in sorted((data / "touchstone/measured").iterdir()):
        race = measured_network(data, path.name)
        peer, table = race.peer(), tg.load(path)
        order = int(peer.get_model_order(peer.poles)) * table.shape[0]
        fitted = tg.realise(table, "stable-fit", order=order)
        print_row(path.name, order, f"{race.error(fitted):.4g}", f"{race.error(peer):.4g} (scikit-rf)")


def noise(_: Path) -> None:
    """Twenty systems of order 8 with 1 % noise on 300 samples, judged against the truth on a dense grid."""
    from models import flexible_structure

    omega, dense, orders, errors = np.geomspace(0.1, 1000, 300), np.geomspace(0.1, 1000, 6000), [], []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        modes = flexible_structure(8, 2, 2)
        A = modes.A + 0.02 * (modes.A + modes.A.T) * rng.uniform(50, 150)
        truth = tg.System(A, A @ rng.standard_normal((8, 2)), rng.standard_normal((2, 8)))
        factors = 1 + 0.01 * (
            rng.standard_normal((300, 2, 2)) + 1j * rng.standard_normal((300, 2, 2))
        ) / np.sqrt(2)
        fitted = tg.realise(tg.FrequencyData(omega, truth.response(omega) * factors), "stable-fit").system
        orders.append(fitted.order)
        errors.append(relative_rms(fitted.response(dense), truth.response(dense)))
    print_header("true order", "orders found", "noise", "median error", "worst error")
    print_row(8, f"{min(orders)} to {max(orders)}", 0.01, f"{np.median(errors):.2g}", f"{max(errors):.2g}")


def _resonant_table(seed: int, faults: int) -> tuple[tg.FrequencyData, set[float]]:
    """A table with up to three resonances, and the frequencies of its faults: the first is beside one."""
    rng = np.random.default_rng(seed)
    omega, shape = np.geomspace(0.05, 50, 200), (200, *rng.integers(1, 3, 2))
    s, tops = 1j * omega[:, None, None], np.exp(rng.uniform(-0.7, 2.7, rng.integers(1, 4)))
    values = rng.standard_normal(shape[1:]) / (s + 1)
    for top in tops:
        residue = 0.2 * top**2 * rng.standard_normal((shape[1], 1)) * rng.standard_normal(shape[2])
        values = values + residue / (s**2 + 2 * 10 ** rng.uniform(-3, -1) * top * s + top**2)
    values *= 1 + rng.choice([0, 1e-4, 1e-2]) * (rng.standard_normal((*shape, 2)) @ [1, 1j]) / np.sqrt(2)
    where = list({np.searchsorted(omega, tops[0]) + rng.choice([-2, 1]), *rng.integers(200, size=faults)})
    for index in where[: len(where) * bool(faults)]:
        values[index, *rng.integers(shape[1:])] *= rng.choice([0, -1, 1.3, 2, 10, 1e6])
    omega = omega * 10 ** rng.uniform(-6, 9)
    return tg.FrequencyData(omega, values), set(omega[where]) if faults else set()


def outliers(_: Path) -> None:
    """Sixty seeded tables with faults, and the same sixty without."""
    print_header("method", "faults", "found", "sound samples left out", "the same, without faults")
    for method in ("stable-fit", "loewner"):
        counts = np.zeros(4, int)
        for seed in range(60):
            (table, faults), (sound, _none) = _resonant_table(seed, 1 + seed % 3), _resonant_table(seed, 0)
            named, needless = (set(tg.realise(each, method).report.outliers) for each in (table, sound))
            counts += len(faults), len(named & faults), len(named - faults), len(needless)
        print_row(method, *counts)


def dc3(_: Path) -> None:
    """A table that is smooth but not rational, judged between and beyond its 400 frequencies."""
    table, dense = (dc3_table(np.linspace(0.1, 119, count)) for count in (400, 2000))
    peaks, beyond = np.abs(dense.values).max(axis=(0, 2)), np.geomspace(119, 1e5, 20000)
    print_header("method", "order", "worst error", "highest gain beyond")
    for method, options in (("loewner", {}), ("stable-fit", {}), ("stable-fit", {"scale_channels": True})):
        model = tg.stabilise(tg.realise(table, method, **options)).system
        missed, gains = model.response(dense.omega) - dense.values, model.response(beyond)
        figures = (f"{(np.abs(each).max(axis=(0, 2)) / peaks).max():.2g}" for each in (missed, gains))
        print_row(", ".join([method, *options]), model.order, *figures)


if __name__ == "__main__":
    print_tables(
        __doc__, "mor/, aircraft/ and touchstone/", whole_axis, bands, sparse, fits, noise, outliers, dc3
    )
