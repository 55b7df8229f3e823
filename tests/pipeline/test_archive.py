import io
import zipfile
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse

import tangentia as tg
from support import ROOT, random_system
from tangentia import archive
from tangentia.errors import FileFormatError, UnsupportedError

SAMPLE = ROOT / "tests" / "samples" / "archive-v1.tgn"


def test_version_1_sample_opens_whole():
    stored = archive.read(SAMPLE)
    s = 0.5j
    assert stored["delayed"].evaluate(s)[0, 0, 0] == pytest.approx(np.exp(-0.25 * s) / (s + 1))
    assert (stored["delayed"].inputs, stored["delayed"].outputs) == (("gust",), ("α",))
    assert (stored["sparse"].is_sparse, stored["sparse"].dt, stored["sparse"].E[1, 1]) == (True, True, 0)
    assert (stored["table"].dt, stored["table"].values[1, 0, 0]) == (0.1, 2j)
    assert stored["plain"] == [None, True, (1, float("inf")), 2j, {3: "text"}]
    reports = [each.report for each in stored["chain"].steps]
    assert [type(each).__name__[:4] for each in reports] == ["Real", "Proj", "Redu", "Synt", "Disc"]
    assert reports[2].band == (0, 10)
    assert reports[3].goals[0].value == pytest.approx(reports[3].gamma)


def test_round_trip_is_exact_and_repeatable(tmp_path):
    result = tg.reduce(random_system(0).renamed(inputs=["a", "b"]), 3)
    value = {"result": result, "sparse": tg.System(sparse.diags_array([-1.0, -2.0]), [1, 1], [1, 1])}
    archive.write(value, tmp_path / "first.tgn")
    back = archive.read(tmp_path / "first.tgn")
    archive.write(back, tmp_path / "second.tgn")
    assert back["result"].report == result.report
    assert (tmp_path / "first.tgn").read_bytes() == (tmp_path / "second.tgn").read_bytes()


def repacked(tmp_path, name, change):
    with (
        zipfile.ZipFile(tmp_path / "value.tgn") as source,
        zipfile.ZipFile(tmp_path / "changed.tgn", "w") as copy,
    ):
        for each in source.namelist():
            copy.writestr(each, change(source.read(each)) if each == name else source.read(each))
    return tmp_path / "changed.tgn"


def test_report_of_a_missing_plugin_keeps_its_details_as_notes(tmp_path):
    @dataclass(frozen=True, kw_only=True)
    class MoodReport(tg.Report):
        mood: str

        def details(self):
            return [("mood", self.mood)]

    archive.write(MoodReport(error=0.5, mood="calm"), tmp_path / "value.tgn")
    report = archive.read(
        repacked(tmp_path, "manifest.json", lambda text: text.replace(b"MoodReport", b"Gone"))
    )
    assert (report.error, report.notes) == (0.5, ("mood: calm",))


def object_array(_):
    stream = io.BytesIO()
    np.save(stream, np.array([{}], dtype=object))
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("manifest.json", lambda text: text.replace(b'"version": 1', b'"version": 2'), "Upgrade"),
        ("manifest.json", lambda text: text[:20], "damaged"),
        ("0.npy", object_array, "damaged"),
        ("0.npy", lambda content: content.replace(b"(3,), }       ", b"(99999999,), }"), "declares"),
    ],
)
def test_newer_or_damaged_file_is_refused(tmp_path, name, change, message):
    archive.write(np.ones(3), tmp_path / "value.tgn")
    with pytest.raises(FileFormatError, match=message):
        archive.read(repacked(tmp_path, name, change))


def test_failed_write_leaves_the_old_file(tmp_path):
    archive.write(1, path := tmp_path / "value.tgn")
    with pytest.raises(UnsupportedError, match="cannot be stored"):
        archive.write(tg.as_source(lambda s: s), path)
    assert (archive.read(path), list(tmp_path.iterdir())) == (1, [path])
