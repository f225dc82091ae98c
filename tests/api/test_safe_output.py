import csv
import io
import os
import re

import numpy as np
import pandas as pd
import pytest

import crformula as crf

ROWS = np.random.default_rng(1).integers(0, 2, (70, 5))
HISTORIES = ["".join(map(str, row)) for row in ROWS if row.any()][:60]


def study(*sites, **options):
    return crf.read(pd.DataFrame({"ch": HISTORIES, "site": np.resize(sites, 60)}), **options)


def test_labels_stay_text_in_csv_and_html():
    sites = ["=SUM(A1:A2)", "<b>x</b>", '@a,"b"', "-1+2"]
    summary = crf.cjs("phi ~ age_class; p ~ site", study(*sites), age_bins=[0, 1]).fit().summary()
    for text in (summary.as_csv(), "".join(table.as_csv() for table in summary.tables)):
        cells = {cell for row in csv.reader(io.StringIO(text)) for cell in row}
        assert {"[0,1)", "'=SUM(A1:A2)", '\'@a,"b"', "'-1+2", "<b>x</b>"} <= cells
        assert any(re.fullmatch(r"-\d+\.\d+", cell) for cell in cells)
    pages = "".join(table.as_html() + table._repr_html_() for table in summary.tables)
    assert "<b>" not in pages and "&lt;b&gt;x" in pages


def test_no_level_drops_out_of_a_legend():
    ax = crf.cjs("phi ~ site + time", study("_other", "marsh", "$5")).fit().plot("phi")
    assert {"_other", "marsh", r"\$5"} <= {text.get_text() for text in ax.get_legend().get_texts()}


def test_daily_survival_shows_its_unit_and_enough_digits():
    fit = crf.cjs("phi ~ 1", study("a", times=[f"{year}-06-15" for year in range(2005, 2010)])).fit()
    text, row = fit.summary().as_text(), fit.predict("phi").iloc[0]
    assert re.search(r"Time unit: +day", text)
    shown = text.partition("Estimates of phi")[2].splitlines()[4].split()
    np.testing.assert_allclose(1 - float(shown[0]), 1 - row["estimate"], rtol=0.01)
    assert len({shown[0], shown[2], shown[3]}) == 3


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("No space left on device")

    path = tmp_path / "birds.inp"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        study("a").to_inp(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])
