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


@pytest.mark.parametrize("x", [None, "rain"])
def test_a_covariate_of_nights_has_a_line_for_each_period(x):
    data = crf.simulate(crf.robust, {"phi": 0.8, "p": 0.3}, 200, periods=[4] * 3, seed=1)
    rain = np.random.default_rng(0).permutation(12) / 4
    fit = crf.robust("p ~ rain + period", crf.read(data, occasions=pd.DataFrame({"rain": rain}))).fit()
    drawn = lines(fit.plot("p", x=x))
    assert list(drawn) == ["1", "2", "3"]
    assert_allclose(drawn["2"].get_xdata(), np.sort(rain[4:8]))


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


@pytest.fixture(scope="module")
def sites():
    truth = {"phi": 0.8, "p": 0.6, "psi": [[0.7, 0.3, 0.0], [0.1, 0.6, 0.3], [0.2, 0.1, 0.7]]}
    return crf.simulate(crf.cjs, truth, 500, n_occasions=5, animals=pd.DataFrame({"sex": ["F", "M"]}), seed=1)


def test_transitions_are_a_matrix_with_a_row_for_each_origin(sites):
    fit = crf.cjs("phi ~ 1", sites, fixed={"psi": {"state == 'A' and tostate == 'C'": 0}}).fit()
    ax, table = fit.plot("psi"), fit.predict("psi")
    assert_allclose(ax.images[0].get_array(), table.pivot(index="state", columns="tostate", values="estimate"))
    assert (ax.get_ylabel(), ax.yaxis_inverted()) == ("from state", True)
    cells = {text.get_position(): text.get_text() for text in ax.texts}
    assert cells[1, 0] == "{estimate:.2f}\n{lower:.2f} to {upper:.2f}".format(**table.iloc[1])
    assert cells[2, 0] == "0.00\nfixed"
    assert set(lines(fit.plot("psi", x="tostate"))) == {"A", "B", "C"}


def test_transitions_that_vary_have_a_panel_for_each_move(sites):
    fit = crf.cjs("psi ~ 0 + state:tostate + Time + sex", sites).fit()
    ax = fit.plot("psi")
    from_b_to_c = fit.predict("psi").query("state == 'B' and tostate == 'C' and sex == 'M'")
    assert len(ax.child_axes) == 9
    assert_allclose(lines(ax.child_axes[5])["M"].get_ydata(), from_b_to_c["estimate"])
    assert [text.get_text() for text in ax.get_legend().get_texts()][:2] == ["F", "M"]


def test_many_states_are_one_matrix_at_stated_values():
    data = crf.simulate(crf.cjs, {"phi": 0.8, "p": 0.6, "psi": 0.6 * np.eye(8) + 0.05}, 300, n_occasions=4, seed=1)
    ax = crf.cjs("psi ~ time", data).fit().plot("psi")
    assert ax.images[0].get_array().shape == (8, 8)
    assert ax.get_title().endswith("at time = 1")


@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.parametrize(("what", "options"), [("abundance", {"by": "state"}), ("gof", {}), ("profile", {})])
def test_legends_are_off_the_data_and_on_the_figure(what, options, own_axes):
    ax = fitted("closed-states").plot(what, ax=pyplot.subplots()[1] if own_axes else None, **options)
    ax.figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert ax.bbox.x1 <= legend.x0 < legend.x1 <= ax.figure.bbox.x1
