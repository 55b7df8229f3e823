"""One response, saved in the many ways that instruments and spreadsheets save it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tangentia as tg
from tangentia.errors import FileFormatError, InputError

F = np.array([0.5, 2.5, 125, 1250.5, 20000])
H = 1500 / (1 + 1j * F / 30)
W, RE, IM = 2 * np.pi * F, H.real, H.imag
DB, DEG = 20 * np.log10(np.abs(H)), np.angle(H, deg=True)


def table(heading, *columns, separator=",", form="{:.10g}"):
    rows = zip(*(columns or (F, RE, IM)), strict=True)
    lines = (
        separator.join(cell if isinstance(cell, str) else form.format(cell) for cell in row) for row in rows
    )
    return "\n".join([heading, *lines, ""])


def check(data, shape=(1, 1)):
    assert data.shape == shape
    np.testing.assert_allclose(data.omega, W)
    np.testing.assert_allclose(data.values, np.broadcast_to(H[:, None, None], data.values.shape), rtol=1e-6)


CLEAN = table("f (Hz),re,im")
SAME = [
    *map(
        table,
        [
            "FREQ_HZ,REAL,IMAG",
            "freqHz,ReS11,ImS11",
            "f/Hz,Z',Z''",
            "f (Hz),Zreal (ohm),Zimag (ohm)",
            "Frequenz (Hz),Realteil,Imaginärteil",
            "f (Hz),Re H(f),Im H(f)",
            "Frequency,Real,Imag\n[Hz],[V/V],[V/V]",
            '"Frequency\n(Hz)",Real,Imag',
            "# Frequency unit: Hz\nfrequency,re,im",
            "Start frequency (Hz),1\nPoints,5,Averages,16\n\nf (Hz),re,im\n-----,---,---",
        ],
    ),
    table("omega,re,im", W, RE, IM),
    table("Frequency (rad/sec),im,re", W, IM, RE),
    table("f [kHz],Gain (dB),Phase (°)", F / 1000, DB, DEG),
    table("f (mHz),20log10|H| (dB),arg(H) (deg)", F * 1000, DB, DEG),
    table("f (MHz),Magnitude (m/N),Phase (rad)", F / 1e6, np.abs(H), np.angle(H)),
    table("f (Hz),Re(Z),-Im(Z)", F, RE, -IM),
    table(",f (Hz),re,im,coherence,status", range(5), F, RE, IM, [1] * 5, ["ok"] * 5),
    table("f (Hz),w (rad/s),re,im,mag (dB),phase (deg)", F, W, RE, IM, DB, DEG),
    table("f (Hz),re,im", F[::-1], RE[::-1], IM[::-1]),
    table("f,mag,phase", [f"{f} Hz" for f in F], [f"{g} dB" for g in DB], [f"{a}°" for a in DEG]),
    table("f (Hz),H", F, [str(h) for h in H]),
    table("f (Hz) H", F, [f"{h.real} - {-h.imag}i" for h in H], separator=" "),
    table("Freq.\tV(out)", F, [f"{h.real:.9e},{h.imag:.9e}" for h in H], separator="\t"),
    table("Freq.\tV(out)", F, [f"({g}dB,{a}°)" for g, a in zip(DB, DEG, strict=True)], separator="\t"),
    table("% Frequency (Hz) Ch A Mag (dB) Ch A Phase (deg)", F, DB, DEG, separator="  "),
    table("# f (Hz), re, im", separator=" "),
    table("f (Hz),re,im", form='"{:,.8f}"'),
    table("f (Hz);re;im", separator=";", form="{:,.8f}").translate({44: 46, 46: 44}),
    table("sep=;\nf (Hz);re;im", separator=";", form="{:.9E}").replace("E", "D"),
    CLEAN.replace("-", "−"),
    CLEAN.replace("\n", ",,\n,,,,\n"),
    CLEAN.replace("\n125", "\nf (Hz),re,im\n125"),
    CLEAN + "Mean,1,2\nEND\n",
    CLEAN + "\nMarker,x,y\n1,3,4\n2,5,6\n",
    "\n".join(",".join(map(str, [name, *row])) for name, row in (("f (Hz)", F), ("re", RE), ("im", IM))),
]


@pytest.mark.parametrize("text", SAME, ids=range(len(SAME)))
def test_layouts(text_file, text):
    check(tg.load(text_file(text)))


@given(
    separator=st.sampled_from([",", ";", "\t", " ", "|", ", "]),
    comma=st.booleans(),
    quoted=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_dialects(tmp_path_factory, separator, comma, quoted, encoding, ending):
    form = '"{:.10g}"' if quoted or (comma and "," in separator) else "{:.10g}"
    heading = separator.join(["f (Hz)", "gain (dB)", "phase (°)"])
    text = table(f"Prüfstand 2\n{heading}", F, DB, DEG, separator=separator, form=form)
    path = tmp_path_factory.mktemp("dialect") / "table.txt"
    path.write_bytes(text.replace(".", "," if comma else ".").replace("\n", ending).encode(encoding))
    check(tg.load(path))


@pytest.mark.parametrize(
    "heading", ["f (Hz),A re,A im,B re,B im", ",A,,B,\nf (Hz),re,im,re,im", "f (Hz),A,,B,\n,re,im,re,im"]
)
def test_channels_are_named_outputs(text_file, heading):
    data = tg.load(text_file(table(heading, F, RE, IM, 2 * RE, 2 * IM)))
    assert data.outputs == ("A", "B")
    np.testing.assert_allclose(data.values[:, :, 0], H[:, None] * [1, 2])


def test_indexed_channels_fill_a_matrix(text_file):
    indices = [11, 21, 12, 22]
    heading = ",".join(["f (Hz)", *(f"{part} S{index}" for index in indices for part in ("re", "im"))])
    data = tg.load(text_file(table(heading, F, *(index * part for index in indices for part in (RE, IM)))))
    np.testing.assert_allclose(data.values, H[:, None, None] * [[11, 12], [21, 22]])


@pytest.mark.parametrize(
    ("text", "named", "options"),
    [
        (table("frequency,re,im"), "frequency_unit", {"frequency_unit": "Hz"}),
        (table("f (mhz),re,im"), "frequency_unit", {"frequency_unit": "Hz"}),
        (table("f (Hz),mag (dB),phase", F, DB, DEG), "phase_unit", {"phase_unit": "deg"}),
        (table("f (Hz),gain,phase (deg)", F, DB, DEG), "magnitude_unit", {"magnitude_unit": "dB"}),
        (table(""), "columns=", {"columns": "f (Hz), re, im"}),
        (table("a,b,c,d", F, F, RE, IM), "columns=", {"columns": ["f (Hz)", "", "re", "im"]}),
        (CLEAN + table("Step 2", F, IM, RE), "2 sweeps", {"sweep": 1}),
        (table("f (Hz),re,im", F * 1.01, IM, RE) + table(""), "2 sweeps", {"sweep": 2}),
        (table("f (Hz),re,im", F.repeat(2), np.c_[IM, RE].ravel(), IM.repeat(2)), "2 sweeps", {"sweep": 2}),
        (CLEAN + "30000,1", "Line 7 has nothing", {"skip_invalid": True}),
        (CLEAN + "30000,NaN,1", "Line 7 holds NaN", {"skip_invalid": True}),
        (table("f (Hz),re,im\nn/a,1,2"), "Line 2 has 'n/a'", {"skip_invalid": True}),
        (CLEAN.replace("\n125", "\n#N/A,1,2\n125"), "Line 4 has '#N/A'", {"skip_invalid": True}),
    ],
    ids=range(13),
)
def test_what_is_ambiguous_names_the_option_that_settles_it(text_file, text, named, options):
    with pytest.raises(FileFormatError, match=named):
        tg.load(text_file(text))
    check(tg.load(text_file(text), **options))


def test_whole_numbers_with_a_space_after_each_comma(text_file):
    assert tg.load(text_file("w, re, im\n1, 2, 3\n")).values.item() == 2 + 3j


def test_a_comma_before_three_digits_is_not_guessed(text_file):
    path = text_file("w;re;im\n1,000;1;0\n2,500;2;0\n")
    with pytest.raises(FileFormatError, match="decimal="):
        tg.load(path)
    assert [tg.load(path, decimal=mark).omega[1] for mark in ",."] == [2.5, 2500]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace(".", ","), "both separators and decimal marks"),
        (table("f (Hz),mag (dB)", F, DB), "no whole response"),
        (table("f (Hz),A mag (dB),B phase (deg)", F, DB, DEG), "no whole response"),
        (table("f (Hz),re,im,f2 (Hz),re,im", F, RE, IM, F + 1, RE, IM), "frequencies are ambiguous"),
        (table("time (s),voltage", F, RE), "'time"),
        ("f (Hz),re,im\n", "no system"),
    ],
)
def test_refusals(text_file, text, message):
    with pytest.raises(FileFormatError, match=message):
        tg.load(text_file(text))


@pytest.mark.parametrize(
    "options",
    [
        {"frequency_unit": "furlongs"},
        {"sweep": 0},
        {"encoding": "rot13"},
        {"columns": "a,b"},
        {"seperator": ";"},
    ],
)
def test_bad_options(text_file, options):
    with pytest.raises(InputError, match=next(iter(options))):
        tg.load(text_file(CLEAN), **options)


def test_workbooks(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Operator", "Date"])
    offset, pasted = book.create_sheet("offset"), book.create_sheet("pasted")
    offset["B2"] = "Sweep of 3 May"
    for row in [
        [],
        ["Frequency", "Gain", "Phase"],
        ["Hz", "dB", "deg"],
        *zip(F, DB, map(str, DEG), strict=True),
    ]:
        offset.append([None, *row])
    book.save(tmp_path / "one.xlsx")
    check(tg.load(tmp_path / "one.xlsx"))
    for line in CLEAN.splitlines():
        pasted.append([line])
    book.save(tmp_path / "two.xlsx")
    with pytest.raises(FileFormatError, match=r"offset, pasted.*sheet="):
        tg.load(tmp_path / "two.xlsx")
    check(tg.load(tmp_path / "two.xlsx", sheet="pasted"))
