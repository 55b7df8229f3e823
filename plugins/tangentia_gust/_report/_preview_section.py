"""The part of the page on a preview law: its shape, its ceiling, and what each limit costs."""

from itertools import cycle

import numpy as np

from tangentia.plugin import number_of
from tangentia.report import Page, literal, new_figure
from tangentia_gust._aircraft._preview import noise_gains
from tangentia_gust._report._style import CONTROLS, legend
from tangentia_gust._study._ceiling import common_relief
from tangentia_gust._study._findings import Findings
from tangentia_gust._study._words import number, percent

# The law's impulse response is drawn for this many seconds after the gust has reached the aircraft.
_AFTER = 1.0


def preview(page: Page, result: Findings) -> None:
    sensor, law, ceiling = result.study.preview, result.controller, result.ceiling
    if sensor is None:
        return
    gains = ", ".join(
        f"{gain:.3g} for {name}" for name, gain in zip(law.outputs, noise_gains(law, sensor), strict=True)
    )
    page.section("Preview")
    page.text(
        f"The sensor meets the gust {sensor.range_m:.4g} m ahead, and gives "
        f"{number_of(len(sensor.signals), 'signal')}. "
        f"Time 0 is when the gust reaches it. The loads leave out its noise. The law's noise gain is {gains}."
    )
    if ceiling and ceiling.relief is not None:
        page.text(
            f"The {common_relief(result.study, [result.envelope])[2]} is {percent(ceiling.reached, 2)}. "
            f"Duality proves that no preview law of {number_of(ceiling.length, 'sample')} "
            f"gives more than {percent(ceiling.relief, 2)} "
            f"within these limits{', beside this feedback' * bool(result.study.channels.measurements)}."
        )
    if ceiling and ceiling.prices:
        page.table(
            ("active limit", "bound", "points for one more unit", "for 1 % more"),
            [
                (
                    each.limit,
                    f"{number(each.bound)} {each.unit}",
                    f"{each.points:.3g}",
                    f"{each.points * each.bound / 100:.3f}",
                )
                for each in ceiling.prices
            ],
            "What each active limit costs, in points of relief. These slopes hold for small changes.",
        )
    lead, sampled = (
        result._setting.lead(result.study.cases[result._sizing_case]),
        result._setting.from_the_sampler(law),
    )
    readings = sampled.shape[1] - len(result.study.channels.measurements)
    state, pulses = sampled.B[:, :readings].sum(axis=1), [sampled.D[:, :readings].sum(axis=1)]
    for _ in range(round((lead + _AFTER) / law.dt)):
        state, pulses = sampled.A @ state, [*pulses, sampled.C @ state]
    figure, ax = new_figure()
    for name, values, colour in zip(law.outputs, np.transpose(pulses), cycle(CONTROLS)):
        ax.step(
            law.dt * np.arange(len(values)) - lead, values, where="post", color=colour, label=literal(name)
        )
    ax.set(xlabel="time after the gust reaches the aircraft (s)", ylabel="command for a unit pulse")
    legend(ax)
    page.figure(figure, "The commands for one sample of gust at the sensor's sampler, without the feedback.")
