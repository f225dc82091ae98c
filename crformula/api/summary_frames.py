"""statsmodels' second kind of summary, whose tables are DataFrames."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from statsmodels.iolib import summary2

from crformula.api.coefficients import CoefficientResults
from crformula.api.typesetting import Block, CaptureSummary
from crformula.inference.findings import Finding, grouped


class FrameSummary(summary2.Summary):
    """It is set as `summary()` is, since statsmodels would pass labels on to HTML and LaTeX as they are."""

    def _typeset(self) -> CaptureSummary:
        titles = [self.title or "", *[""] * len(self.tables)]
        blocks = [_block(*each) for each in zip(titles, self.tables, self.settings, strict=False)]
        summary = CaptureSummary(blocks, ())
        summary.add_extra_txt(self.extra_txt)
        return summary

    def as_text(self) -> str:
        return self._typeset().as_text()

    def as_html(self) -> str:
        return self._typeset().as_html()

    def as_latex(self, label: str = "") -> str:
        return self._typeset().as_latex() + (f"\n\\label{{{label}}}" if label else "")

    def _repr_latex_(self) -> None:
        """Notebooks then show the HTML; MathJax cannot set tables."""


def _block(title: str, table: pd.DataFrame, settings: dict[str, Any]) -> Block:
    def text(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return "-" if pd.isna(value) else (settings["float_format"] or "%.4f") % value

    shown = table.rename_axis(index=" ").reset_index() if settings["index"] else table
    return Block(
        title,
        [str(name) for name in shown] if settings["header"] else (),
        [[text(value) for value in row] for row in shown.itertuples(index=False)],
        "".join("r" if pd.api.types.is_numeric_dtype(kind) else "l" for kind in shown.dtypes),
    )


def summarize_in_frames(
    fit: CoefficientResults, found: Sequence[Finding], title: str | None, alpha: float, float_format: str
) -> FrameSummary:
    """The first table describes the fit, and the second holds the coefficients as numbers."""
    family, limits, summary = fit._model.family, fit.conf_int(alpha), FrameSummary()
    facts = {
        "Model:": type(fit.model).__name__,
        "Likelihood:": family.likelihood,
        "Animals:": f"{family.study.n_animals:.10g}",
        "No. Observations:": f"{fit.nobs:.10g}",
        "Converged:": "yes" if fit.converged else "NO",
        "Parameters:": str(fit.npar),
        "Log-Likelihood:": float_format % fit.llf,
        "AIC:": float_format % fit.aic,
        "AICc:": float_format % fit.aicc,
        "BIC:": float_format % fit.bic,
    }
    summary.add_dict(facts)
    columns = {"Coef.": fit.params, "Std.Err.": fit.bse, "z": fit.tvalues, "P>|z|": fit.pvalues}
    columns |= {f"[{alpha / 2:g}": limits[0], f"{1 - alpha / 2:g}]": limits[1]}
    summary.add_df(pd.DataFrame(columns), float_format=float_format)
    summary.add_title(title or f"Results: {family.title}")
    for text in ["; ".join(fit.model.formulas), *grouped(list(found))]:
        summary.add_text(text)
    return summary
