"""The exports of impedance, network and audio analysers. Each holds Z = 10 + 90/(1 + jf/100)."""

import re
import tracemalloc

import numpy as np
import pytest

import tangentia as tg
from support import case_file
from tangentia.errors import FileFormatError
from tangentia_files._tables import _rows

F = np.array([1e4, 3e3, 1e3, 300, 100, 30, 10, 3, 1])
Z = 10 + 90 / (1 + 1j * F / 100)
RE, IM, MAG, DEG, DB = Z.real, Z.imag, abs(Z), np.angle(Z, deg=True), 20 * np.log10(abs(Z))
Y, C, ONE = 1 / Z, 1e9 / (2j * np.pi * F * Z), np.ones(9)


def table(heading, *columns, separator=","):
    rows = (separator.join(f"{cell:.10g}" for cell in row) for row in zip(*columns, strict=True))
    return "\n".join([heading, *rows, ""])


def check(data):
    assert data.shape == (1, 1)
    np.testing.assert_allclose(data.omega, 2 * np.pi * F[::-1])
    np.testing.assert_allclose(data.values.ravel(), Z[::-1], rtol=1e-5)


@pytest.mark.parametrize(
    "name",
    [
        "z60w.txt",
        "vin_vout.csv",
        "cell.DTA",
        "speaker.frd",
        "zplot.z",
        "cell.mpt",
        "zimg.txt",
        "speaker_impedance.txt",
        "rest_rows.txt",
    ],
)
def test_the_reported_files(name):
    check(tg.load(case_file(name)))


EXPORTS = {
    "Freq(Hz),Ampl,Bias,Z'(a),Z''(b),GD": (F, ONE, 0 * ONE, RE, IM, ONE),
    "Freq/Hz,Z'/ohm,Z\"/ohm,Z/ohm,Phase/deg": (F, RE, IM, MAG, DEG),
    "Frequency (Hz),Z' (Ω),-Z'' (Ω),Z (Ω),-Phase (°),Time (s)": (F, RE, -IM, MAG, -DEG, ONE),
    "f (Hz),Z (Ω),-Phase (°)": (F, MAG, -DEG),
    "f (Hz),Zr,Zi": (F, RE, IM),
    "f (Hz),zreal,zimag": (F, RE, IM),
    "f (Hz),ZRe,ZIm": (F, RE, IM),
    "f (Hz),Zmod (ohm),Zphz (deg)": (F, MAG, DEG),
    "FREQUENCY(Hz),Z[ohm],PHASE[deg],V[V]": (F, MAG, DEG, ONE),
    "Frequency(Hz),|Z|(Ohm)-data,theta-z(deg)-data": (F, MAG, DEG),
    "Frequency (Hz),Impedance (Ohm),Theta (deg)": (F, MAG, DEG),
    "Frequency (Hz),Phase (deg),Impedance": (F, DEG, MAG),
    "Frequency (Hz),Rs (Ohm),Xs (Ohm)": (F, RE, IM),
    "freq / Hz,neg. Phase / °,Z / Ohm": (F, -DEG, MAG),
    "freq / Hz,Log(f / Hz),neg. Phase / °,Z / Ohm,Z' / Ohm,-Z'' / Ohm": (F, np.log10(F), -DEG, MAG, RE, -IM),
    "Frequency Log(Hz), Gain (dB), Phase (deg)": (np.log10(F), DB, DEG),
    "Log frequency (Hz),Log Mag (dB),Phase (deg)": (F, DB, DEG),
    "Log frequency (kHz),Gain (%),Phase (mrad)": (F / 1e3, 100 * MAG, 1e3 * np.angle(Z)),
    "log(f/Hz),log(|Z|/Ohm),Phase (deg)": (np.log10(F), np.log10(MAG), DEG),
    "f (Hz),log10 |Z|,Phase (deg)": (F, np.log10(MAG), DEG),
    "f (Hz),R (Ω),X (mΩ)": (F, RE, 1e3 * IM),
    "f (Hz),Zre (Ohm),Zim (kOhm)": (F, RE, IM / 1e3),
    "Index,frequency (Hz),vr(out),vi(out)\n--------------------": (ONE, F, RE, IM),
    "f (Hz),Re(Z),Im(-Z)": (F, RE, -IM),
    "f (Hz),|Z| (Ohm),Phase (-deg)": (F, MAG, -DEG),
    "freq_Hz,Zreal,Zimag_neg": (F, RE, -IM),
    "f (Hz),Resistance (Ohm),Neg. Reactance (Ohm)": (F, RE, -IM),
    "f (Hz),Negative sequence mag,Negative sequence phase (deg)": (F, MAG, DEG),
    "ln f (Hz),Gain (dB),Phase (deg)": (np.log(F), DB, DEG),
    "omega/2pi,Gain (dB),Phase (deg)": (F, DB, DEG),
    "Frequency (Hz),Trace 1: Impedance: Magnitude (Ω),Trace 2: Impedance: Phase (°)": (F, MAG, DEG),
    "frequency (Hz),absz (Ohm),phasez (deg),realz (Ohm),imagz (Ohm)": (F, MAG, DEG, RE, IM),
    "Frequency (Hz),DB(V(out)),P(V(out)) (deg)": (F, DB, DEG),
    "Freq(MHz),SWR,R,X": (F / 1e6, ONE, RE, IM),
    "f (Hz),Resistance (Ω),Reactance (Ω)": (F, RE, IM),
    "f (Hz),X (V),Y (V),R (V)": (F, RE, IM, MAG),
    "Freq(Hz),S21(DB),S21(DEG)": (F, DB, DEG),
    "freq[Hz],db:Trc1_S21,ang:Trc1_S21 (deg)": (F, DB, DEG),
    "freq/Hz,Re(Y)/Ohm-1,Im(Y)/Ohm-1,Re(Z)/Ohm,-Im(Z)/Ohm,|Ewe|/V,Re(C)/nF,Im(C)/nF": (
        F,
        Y.real,
        Y.imag,
        RE,
        -IM,
        ONE,
        C.real,
        C.imag,
    ),
    "Frequency(Hz),E Real,E Imag,I Real,I Imag,Z Real,Z Imag": (F, ONE, 0 * ONE, Y.real, Y.imag, RE, IM),
    "Definition=Segment #, E(V), Frequency(Hz), Z Real, Z Imag, E2 Real, E2 Imag, Z2 Real, Z2 Imag, 0": (
        ONE,
        ONE,
        F,
        RE,
        IM,
        *[0 * F] * 4,
    ),
    "Frequency (Hz),Impedance Magnitude (Ohms),Impedance Phase Degrees ('),Admittance Magnitude (S)": (
        F,
        MAG,
        DEG,
        1 / MAG,
    ),
    "freq/Hz,|Z|/Ohm,Phase(Z)/deg,|Ewe|/V,|I|/A,|Y|/Ohm-1,Phase(Y)/deg": (
        F,
        MAG,
        DEG,
        ONE,
        ONE,
        1 / MAG,
        -DEG,
    ),
    "Frequency (Hz),Zre (ohms),Zim (ohms),AC Amplitude": (F, RE, IM, ONE),
    "Frequency (Hz),Trace th (deg),Trace |Z| (Ohm),Trace Rs (Ohm),Trace Xs (Ohm)": (F, DEG, MAG, RE, IM),
    "Frequency (Hz),Amplitude (Vpp),Gain (dB),Phase (°)": (F, ONE / 5, DB, DEG),
    "Frequency (Hz),Gain (V/V),Amplitude (Vpp),Phase (°)": (F, MAG, ONE / 5, DEG),
    "Frequency (Hz),Amplitude,Magnitude,Phase (°)": (F, ONE / 5, MAG, DEG),
    "f (Hz),Vin (V),Vout (V),Phase (deg)": (F, ONE / 2, MAG / 2, DEG),
    "f (Hz),Vout (V),Vin (mV),Phase (deg)": (F, MAG / 2, 500 * ONE, DEG),
    "f (Hz),Vin (Vpp),Vout (Vrms),Phase (deg)": (F, 2 * ONE, MAG / 2**0.5, DEG),
    "f (Hz),Input (V),Output (V),Phase (deg)": (F, 3 * ONE, 3 * MAG, DEG),
    "f (Hz),Vin (V),Amplitude (V),Phase (deg)": (F, 3 * ONE, 3 * MAG, DEG),
    "f (Hz),Input (dBV),Output (dBV),Phase (deg)": (F, -6 * ONE, DB - 6, DEG),
    "f (Hz),Vin (V),Vout (V),Gain (dB),Phase (deg)": (F, 3 * ONE, 3 * MAG, DB, DEG),
    "f (Hz),Input amplitude,Output amplitude,Phase (deg),Gain (dB)": (F, 3 * ONE, 3 * MAG, DEG, DB),
    "f (Hz),Input mag,Input phase (deg),Output mag,Output phase (deg)": (
        F,
        2 * ONE,
        30 * ONE,
        2 * MAG,
        DEG + 30,
    ),
}


@pytest.mark.parametrize("heading", EXPORTS)
def test_headings_under_any_suffix(text_file, heading):
    check(tg.load(text_file(table(heading, *EXPORTS[heading]), "sweep.007")))


def test_channels_that_only_look_like_an_admittance_or_an_input_are_kept(text_file):
    axes = table("f (Hz),Re(Y),Im(Y),Re(Z),Im(Z)", F, 2 * RE, 2 * IM, RE, IM)
    ports = table(
        "f (Hz),Input impedance mag,Input impedance (deg),Output impedance mag,Output impedance (deg)",
        F,
        MAG,
        DEG,
        MAG,
        DEG,
    )
    assert tg.load(text_file(axes)).shape == tg.load(text_file(ports)).shape == (2, 1)


def test_two_unnamed_amplitudes_are_asked_about_and_the_advice_works(text_file):
    path = text_file(
        table("f (Hz),CH1 amplitude (V),CH2 amplitude (V),Phase (deg)", F, 2 * ONE, 2 * MAG, DEG)
    )
    with pytest.raises(FileFormatError, match="gain is ambiguous") as raised:
        tg.load(path)
    check(tg.load(path, columns=re.search('columns="(.*)"', str(raised.value))[1]))


@pytest.mark.parametrize("preamble", ["0,2,0,1,1,10000\n9\nf,a,b,c", "5,6,7,8\nfreq a b c", "1,2,3,4,5,6,7"])
def test_a_line_of_settings_is_no_sample(text_file, preamble):
    check(tg.load(text_file(table(preamble, F, ONE, RE, IM)), columns="f (Hz), , real, imag"))


def test_rows_at_rest_are_left_out_but_a_static_gain_of_zero_is_not(text_file):
    rest = "f (Hz),Zre,Zim\n0,0,0\n0.0,0,0\n0,0,0"
    contents = tg.inspect_file(text_file(table(rest, F, RE, IM)))
    check(contents.source)
    assert "3 rows at rest" in " ".join(contents.notes)
    assert tg.load(text_file(table("f (Hz),re,im\n0,0,0", F, RE, IM))).omega[0] == 0


def test_one_error_asks_for_everything(text_file, mat_file):
    sweep = table("Freq,gain,Phase", F, DB, DEG)
    with pytest.raises(FileFormatError, match=r"sweep=1.*frequency_unit.*magnitude_unit.*phase_unit"):
        tg.load(text_file(sweep + table("Freq,gain,Phase", F, DB + 1, DEG)))
    with pytest.raises(FileFormatError, match=r"frequency_unit.*phase_unit"):
        tg.load(mat_file(f=F, mag=MAG, phase=DEG))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (
            "ac.raw",
            "Title: rc\nPlotname: AC Analysis\nValues:\n0 1,0\n1 2,0",
            "SPICE raw.*Export data as text",
        ),
        (
            "ac.txt",
            "Title: rc\nDate: today\nPlotname: AC\nBinary:\n".encode("utf-16-le").decode(),
            "SPICE raw",
        ),
        ("a.mat", "Octave-1-L\0\1", "Octave's binary.*save -v7"),
        ("a.mat", " 1.0 2.0\n 3.0 4.0\n", "save -ascii"),
        ("a.mpr", "BIO-LOGIC MODULAR FILE\x1a\0", r"\.mpt"),
        ("a.xlsx", "f (Hz),re,im\n1,2,3", 'format="csv"'),
        ("a.slx", "PK\3\4\0", "Simulink"),
    ],
)
def test_a_known_format_is_named_and_not_called_damaged(text_file, name, content, message):
    with pytest.raises(FileFormatError, match=message) as raised:
        tg.load(text_file(content, name))
    assert "damaged" not in str(raised.value)


def test_fortran_exponents(text_file):
    data = tg.load(text_file("w re im\n1.0 0.5000000-100 1.5D+00\n2.0 1.0 -0.25+101"))
    np.testing.assert_allclose(data.values.ravel().view(float), [5e-101, 1.5, 1, -2.5e100])


def test_too_many_cells_are_refused_from_the_first_piece(text_file, monkeypatch):
    path = text_file("w,re,im\n" + "1000.5,2000.5,3000.5\n" * 10**6)
    monkeypatch.setattr(_rows, "MOST_CELLS", 1000)
    tracemalloc.start()
    with pytest.raises(FileFormatError, match="too large"):
        tg.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size


def test_a_file_in_hertz_is_plotted_in_hertz(text_file, tmp_path):
    data = tg.load(text_file(table("f (kHz),re,im", F / 1000, RE, IM)))
    tg.save(tg.sample(data[0, 0], (1, 1e9)), tmp_path / "kept.tgn")
    for unit, scale, options in (("Hz", 1, {}), ("rad/s", 2 * np.pi, {"unit": "rad/s"})):
        figure = tg.report.model_figure(
            tg.load(tmp_path / "kept.tgn"), {"lag": tg.System(-1, 1, 1)}, **options
        )
        assert [ax.get_xlabel() for ax in figure.axes] == ["", f"frequency ({unit})", f"frequency ({unit})"]
        for ax in figure.axes:
            np.testing.assert_allclose(ax.lines[-1].get_xdata()[[0, -1]], [scale, 1e4 * scale])


def test_a_band_in_hertz(text_file, capsys):
    from tangentia.cli import main

    path = str(text_file(table("f (Hz),re,im", F, RE, IM)))
    assert main(["fit", path, "--order", "1", "--band", "2Hz", "1.5kHz"]) == 0
    assert "3 to 1000 Hz" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        main(["fit", path, "--band", "2", "50Hz"])


def test_a_steep_roll_off_is_fitted_within_a_decibel():
    data = tg.load(case_file("rolloff.csv"))
    fitted = tg.realise(data, "stable-fit").system.response(data.omega)
    assert np.abs(20 * np.log10(np.abs(fitted / data.values))).max() < 1


def test_a_phase_that_contradicts_the_imaginary_part_is_asked_about(text_file):
    path = text_file(table("freq / Hz,neg. Phase / °,Z / Ohm,Z' / Ohm,Z'' / Ohm", F, -DEG, MAG, RE, -IM))
    with pytest.raises(FileFormatError, match="contradict") as error:
        tg.load(path)
    check(tg.load(path, columns=re.search('columns="(.*?)"', str(error.value))[1]))


@pytest.mark.parametrize(
    ("heading", "values", "advice", "columns"),
    [
        ("f (Hz),Amplitude ratio,Phase lag (deg)", (MAG, -DEG), '"-phase', "f (Hz), mag, -phase (deg)"),
        (
            "f (Hz),Voltage (V),Current (mA),Phase (deg)",
            (ONE, 1e3 / MAG, DEG),
            '"input amplitude',
            "f (Hz), output amplitude (V), input amplitude (mA), phase (deg)",
        ),
    ],
)
def test_the_advice_keeps_a_sign_or_a_reference(text_file, heading, values, advice, columns):
    path = text_file(table(heading, F, *values))
    with pytest.raises(FileFormatError, match=advice):
        tg.load(path)
    check(tg.load(path, columns=columns))


def test_a_formatted_trace_is_not_taken_for_a_response_in_silence(text_file):
    with pytest.warns(tg.TangentiaWarning, match="zero throughout"):
        tg.load(text_file(table("Frequency (Hz),Data Trace Real,Data Trace Imag", F, MAG, 0 * ONE)))


@pytest.mark.parametrize("form", ["{:14.7E}", "{:11.6f}"])
def test_fixed_columns_that_run_together(text_file, form):
    rows = (
        f"{f:8.1f} " + form.format(z.real) + form.format(z.imag).strip() for f, z in zip(F, Z, strict=True)
    )
    check(tg.load(text_file("\n".join([" FREQ(HZ)  REAL  IMAG", *rows]), "run.res")))


@pytest.mark.parametrize("settings", ["9 1 0.5", "16 1 0.5\n", "20000 9 0.5\n"])
def test_settings_as_wide_as_the_table(text_file, settings):
    check(tg.load(text_file(table(settings, F, RE, IM, separator=" ")), columns="f (Hz), re, im"))


def test_a_first_frequency_that_equals_the_count_of_rows_is_kept(text_file):
    path = text_file(table("", [9, *F[::-1] * 10], np.ones(10), np.ones(10)))
    assert len(tg.load(path, columns="f (Hz), re, im").omega) == 10


def test_variables_are_named_as_columns_are(mat_file):
    check(tg.load(mat_file(log10_freq_Hz=np.log10(F), log10_mag=np.log10(MAG), phase_deg=DEG)))
