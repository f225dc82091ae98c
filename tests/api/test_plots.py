import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from surveys import fitted

import crformula as crf


def lines(ax):
    return {line.get_label(): line for line in ax.lines if not line.get_label().startswith("_")}


def test_abundance_has_a_line_for_each_state():
    fit, given = fitted("closed-states"), pyplot.subplots()[1]
    assert fit.plot("abundance", by="state", ax=given) is given
    assert_allclose(lines(given)["B"].get_ydata(), fit.abundance("state").query("state == 'B'")["estimate"])
    assert (given.get_xlabel(), given.get_legend().get_title().get_text()) == ("time", "state")


def test_a_covariate_is_drawn_over_its_range():
    animals = pd.DataFrame({"mass": np.linspace(10, 20, 30), "sex": ["F", "M"] * 15})
    data = crf.simulate(crf.cjs, {"phi": "expit(mass / 10)", "p": 0.5}, 600, n_occasions=5, animals=animals, seed=1)
    fit = crf.cjs("phi ~ mass + sex", data).fit()
    line = lines(fit.plot("phi"))["M"]
    assert_allclose(line.get_ydata()[[0, -1]], fit.predict("phi", {"mass": [10, 20], "sex": "M"})["estimate"])
    assert fit.plot("phi", x="sex").get_title() == f"at mass = {fit.predict('phi')['mass'][0]:.4g}"


def test_arrival_and_retention_curves():
    assert fitted("stopover").plot("retention").get_xlabel() == "Age"
    assert set(lines(fitted("seasons").plot("arrival"))) == {"1", "2", "3"}


def test_a_constant_can_be_drawn_over_time():
    assert fitted("cjs").plot("p", x="time").lines[0].get_xdata().tolist() == [2, 3, 4, 5, 6]


def test_the_profile_crosses_its_limit_at_the_interval():
    fit = fitted("popan")
    curve, limit = fit.plot("profile").lines
    ends = fit.profile("N")[["lower", "upper"]].to_numpy()[0]
    assert_allclose(np.interp(ends, *curve.get_data()), limit.get_ydata(), atol=0.01)


def test_an_unknown_axis_is_refused():
    with pytest.raises(crf.FormulaError, match="does not vary with 'mass'"):
        fitted("cjs").plot("phi", x="mass")
