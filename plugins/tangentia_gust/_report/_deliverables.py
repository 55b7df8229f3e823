"""What a study writes: its page, its law, a picture, and tables with every digit."""

from pathlib import Path

import tangentia as tg
from tangentia.report import new_figure, save_figure, write_csv
from tangentia_gust._design._laws import CONTINUOUS, HINF
from tangentia_gust._report._plots import plot_relief, plot_sizing_gust
from tangentia_gust._report._study_page import study_page
from tangentia_gust._report._tables import TABLES
from tangentia_gust._study._findings import Findings

_OTHER_FILES = (
    "report.html",
    "controller.mat",
    "relief.png",
    "controller.c",
    "controller.h",
    "controller_test.c",
)
FILES = (*_OTHER_FILES, *TABLES)


def write_files(result: Findings, folder: Path) -> Path:
    page, controller, picture, source = (folder / name for name in _OTHER_FILES[:4])
    tg.save(result.controller, controller)
    for name, table in TABLES.items():
        rows = table(result)
        write_csv(folder / name, next(rows), rows)

    figure, (left, right) = new_figure(1, 2)
    plot_sizing_gust(result, [left])
    shown = (result._laws.chosen, CONTINUOUS, *result.study.design.pictured, HINF)
    plot_relief(result, right, laws=[label for label in result.laws if label in shown])
    right.legend(loc="center left", bbox_to_anchor=(1.01, 0.5), fontsize="small", frameon=False)
    save_figure(figure, picture)
    study_page(result).write(page)
    if result.controller.dt:
        tg.save(result.controller, source)
    return page
