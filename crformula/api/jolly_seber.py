"""`jolly_seber`, which needs no model."""

from typing import Any

import pandas as pd

from crformula.api.reading import read
from crformula.declaration.suitability import require_live_recaptures
from crformula.inference.jolly_seber import closed_form_estimates


def jolly_seber(data: Any, *, bias_corrected: bool = True) -> pd.DataFrame:
    """Closed-form estimates of abundance, survival and recruitment in an open population.

    Parameters
    ----------
    data
        `Captures`, or a DataFrame that `read` accepts.
    bias_corrected
        Use Seber's forms for M and N, which are less biased in small samples. False gives Jolly's.

    Returns
    -------
    DataFrame
        A row for each occasion, labelled in ``time``, or for each primary period, in ``period``.

        - ``n``, ``m``, ``u``, ``R``: animals caught; of those, the marked, the unmarked and the released.
        - ``r``: of the released, those caught again. ``z``: those caught before and after, but not now.
        - ``M``, ``N``: the marked animals and all the animals alive. ``p``: the capture probability.
        - ``phi``: survival over the ``interval`` that follows. ``phi_unit``: the same per unit of time,
          which is what the fitted models report.
        - ``B``: the animals that joined in that interval and were alive at its end.
        - ``p_se``, ``N_se``, ``phi_se``, ``phi_unit_se``, ``B_se``: standard errors.
        - ``note``: why an estimate or error is missing or out of range. Nothing is clipped.

    Notes
    -----
    With a prime for the next occasion, and the 1s left out when `bias_corrected` is False::

        M = m + (R + 1) z / (r + 1)        N = (n + 1) M / (m + 1)        p = m / M
        phi = M' / (M - m + R)             B = N' - phi (N - n + R)

    The errors are Jolly's large-sample ones. That of ``N`` is about the number really alive; those of
    ``phi`` and ``B`` include the binomial variation in deaths.

    Deaths and resightings are left out. States are pooled. An occasion without captures has no estimates, and the
    interval before it runs on to the next occasion with some.
    """
    study = read(data)._study
    require_live_recaptures(study, "jolly_seber()")
    return closed_form_estimates(study, bias_corrected)
