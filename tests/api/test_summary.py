import html.parser

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary import Summary
from surveys import fitted, survey

import crformula as crf

NASTY = ["<script>x</script>", r"50% \input{a} & _b$"]


def nasty_fit():
    frame = survey("cjs").to_frame()
    return crf.cjs("phi ~ sex", frame.assign(sex=frame["sex"].map(dict(zip("FM", NASTY, strict=True))))).fit()


def test_summary_has_every_part():
    fit = fitted("cjs")
    summary = fit.summary()
    assert isinstance(summary, Summary)
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        for part in (
            f"{fit.aic:.2f}",
            f"{fit.aicc:.2f}",
            "Coefficients of phi",
            "Estimates of p",
            "se Taylor",
            "joint variance",
        ):
            assert part in text


def test_thirty_occasions_stay_readable():
    data = crf.simulate(crf.cjs, {"phi": 0.8, "p": 0.5}, 2000, n_occasions=30, seed=1)
    lines = str(crf.cjs("phi ~ time; p ~ time", data).fit().summary()).splitlines()
    assert max(map(len, lines)) <= 90
    assert len(lines) < 220
    assert any("Confounded: phi[time=29], p[time=30]" in line for line in lines)


@pytest.mark.parametrize("term", ["age", "Age", "cohort"])
def test_p_undefined_at_first_capture_leaves_the_rest(term):
    fit = crf.cjs(f"p ~ {term}", survey("cjs")).fit()
    with pytest.raises(crf.FormulaError, match="undefined at an animal's first capture"):
        fit.abundance()
    assert "No abundance: p is undefined" in str(fit.summary())
    assert "Estimates of phi" in str(fit.summary())


def test_a_covariate_missing_at_first_capture_gives_no_abundance():
    frame = survey("cjs").to_frame()
    first = frame["ch"].str.index("1") + 1
    radio = {f"radio{t}": np.where(first < t, (frame.index + t) % 2, np.nan) for t in range(1, 7)}
    table = crf.cjs("p ~ radio", frame.assign(**radio)).fit().abundance()
    assert table["estimate"].isna().tolist() == [True] * 4 + [False]  # Nobody is new on the last occasion.
    assert "p undefined" in table["note"][0]


def test_a_clean_table_has_only_the_promised_columns():
    assert list(fitted("cjs").predict("phi")) == ["sex", "estimate", "se", "lower", "upper"]
    assert list(fitted("huggins").population_size()) == ["estimate", "se", "lower", "upper"]
    assert fitted("cjs").diagnostics().empty


def test_labels_stay_text_in_html():
    class Tags(html.parser.HTMLParser):
        seen = set()

        def handle_starttag(self, tag, attrs):
            self.seen.add(tag)

    fit = nasty_fit()
    for shown in (fit, fit.summary(), fit.model.captures, crf.compare({NASTY[0]: fit})):
        Tags().feed(shown._repr_html_())
    assert "table" in Tags.seen
    assert "script" not in Tags.seen


def test_labels_stay_text_in_latex():
    latex = nasty_fit().summary().as_latex()
    assert r"50\% \textbackslash{}input\{a\} \& \_b\$" in latex
    assert r"\input" not in latex


def test_a_size_at_n_is_flagged_and_gets_the_profile_limit():
    fit = crf.closed("", pd.DataFrame({"ch": ["1111", "1101", "0111", "1110", "1011"], "freq": 4})).fit()
    row = fit.population_size().iloc[0]
    assert (fit.npar, row["note"], row["lower"]) == (2, "boundary", 20)
    assert row["upper"] == pytest.approx(fit.profile("N")["upper"][0])
    assert 20 < row["upper"] < 22


@pytest.mark.parametrize("likelihood", ["full", "conditional"])
def test_an_unbounded_size_is_never_printed(likelihood):
    rising = pd.DataFrame({"ch": ["1000", "0100", "0010", "0001", "1100", "0110"], "freq": [3, 6, 9, 14, 2, 2]})
    with pytest.warns(crf.EstimationWarning, match="Unbounded"):
        fit = crf.closed("c ~ 1", rising, likelihood=likelihood).fit()
    assert fit.population_size()["estimate"].isna().all()
    assert fit.abundance()["estimate"].isna().all()
    assert "no estimate: unbounded" in str(fit.summary())
