import numpy as np

import tangentia as tg


def test_samples_of_weight_zero_do_not_count_in_the_report():
    omega = np.linspace(0.1, 10, 60)
    is_spoiled = (omega > 3) & (omega < 5)
    data = tg.FrequencyData(omega, 1 / (1j * omega + 2) + is_spoiled)
    assert tg.realise(data, "stable-fit", weights=1.0 - is_spoiled).report.error < 1e-10
