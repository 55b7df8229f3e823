"""The types that a user's checker sees. mypy checks this file with the source; pytest runs it too."""

from pathlib import Path
from typing import assert_type

import numpy as np

import tangentia as tg

LAG = tg.System(-1, 1, 1)
ECHO = tg.DelaySystem(-2, 1, 1, state_delays=[(0.3, -1)])
TABLE = tg.FrequencyData([1, 2], [1, 1j])


def test_rational_parts_give_a_system() -> None:
    results = [
        assert_type(LAG + LAG, tg.System),
        assert_type(LAG - 1, tg.System),
        assert_type(1 - LAG, tg.System),
        assert_type(2 * LAG * LAG, tg.System),
        assert_type(2 + LAG @ np.eye(1), tg.System),
        assert_type(-LAG[0, 0], tg.System),
        assert_type(LAG.feedback(), tg.System),
        assert_type(tg.series(LAG, 2.0, ([1], [1, 1])), tg.System),
        assert_type(tg.parallel(LAG, tg.stabilise(LAG)), tg.System),
        assert_type(tg.feedback(LAG), tg.System),
        assert_type(tg.lft(tg.append(LAG, LAG), -1.0), tg.System),
    ]
    assert {type(each) for each in results} == {tg.System}


def test_delays_stay_in_the_type() -> None:
    results = [
        assert_type(ECHO * LAG, tg.DelaySystem),
        assert_type(ECHO + ECHO, tg.DelaySystem),
        assert_type(ECHO.delayed(inputs=0.1), tg.DelaySystem),
        assert_type(LAG * ECHO, tg.System | tg.DelaySystem),
        assert_type(LAG.delayed(inputs=0.1), tg.System | tg.DelaySystem),
        assert_type(tg.feedback(LAG, ECHO), tg.System | tg.DelaySystem),
    ]
    assert {type(each) for each in results} == {tg.DelaySystem}


def test_tables_and_functions_are_not_typed_as_systems(tmp_path: Path) -> None:
    tg.save(TABLE, tmp_path / "table.tgn")
    results = [
        assert_type(TABLE * LAG, tg.FrequencyData),
        assert_type(TABLE.delayed(inputs=0.1), tg.FrequencyData),
        assert_type(tg.series(TABLE, lambda s: 1 / (s + 1)), tg.FrequencyDataSource),
        assert_type(tg.load(tmp_path / "table.tgn"), tg.System | tg.DelaySystem | tg.FrequencyData),
    ]
    assert {type(each) for each in results} == {tg.FrequencyData}
