"""`gof_tests`, which needs no model."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from crformula.api.reading import read
from crformula.declaration.suitability import require_live_recaptures
from crformula.inference.contingency import contingency_tests


def gof_tests(
    data: Any,
    by: str | Sequence[str] | None = None,
    *,
    by_state: bool = False,
    components: bool = False,
    adjusted: bool = False,
) -> pd.DataFrame:
    """Test whether all marked animals share each occasion's survival and capture probability.

    Parameters
    ----------
    data
        `Captures`, or a DataFrame that `read` accepts.
    by
        A covariate, or several, whose groups are tested apart.
    by_state
        Test the model with states, in place of pooling them.
    components
        Give the result of each occasion's table in place of their sums.
    adjusted
        Allow for sparse tables, which add less to a sum than to its df. Each sum and its df are rescaled, so that
        the test has its stated size and their ratio is a fair c-hat. Components need no adjustment.

    Returns
    -------
    DataFrame
        Rows ``3.SR``, ``3.SM``, ``2.CT``, ``2.CL`` and ``overall``, or with `by_state` ``3G.SR``, ``3G.SM``,
        ``WBWA``, ``M.ITEC``, ``M.LTEC`` and ``overall``. Columns ``statistic``, ``df`` and ``pvalue``, which is
        1 where there was nothing to test. `by` adds an outer level to the index, with a block for each
        group and their ``total``. The overall statistic over its df estimates c-hat.

        With `components`, a row for each test, occasion and state, and three more columns. ``signed`` is a
        normal deviate, which is positive for transience in 3.SR and 3G.SR and for trap shyness in 2.CT.
        ``method`` is ``chi-squared``, ``Fisher``, ``both`` or ``none``. ``null_mean`` is the statistic's mean
        if the model holds, which falls below df in a sparse table.

    Notes
    -----
    Each primary period counts as one occasion, and the lengths of intervals play no part. An occasion on
    which no animal was sampled is skipped. A marked animal that was not sampled when others were is left out.
    Of live-dead histories, only the live captures are tested.
    The manual's page on fit gives each test's table, and the rules for pooling sparse ones.
    """
    study = read(data)._study
    require_live_recaptures(study, "gof_tests()")
    return contingency_tests(study, by, by_state=by_state, components=components, adjusted=adjusted)
