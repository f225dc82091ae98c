"""The formula language: R's habits work, and the libraries' silent traps do not."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import crformula as crf

YEARS = np.arange(1981, 1988)
OCCASIONS = {"year": YEARS, "effort": [3.0, 1, 2, 5, 4, 2, 6], "flood": [0, 1, 1, 0, 0, 0, 0]}


def table():
    animals = pd.DataFrame({"mass": np.arange(10.0, 22), "sex": ["F", "M"] * 6, "site": ["s3", "s12", "s1"] * 4})
    frame = crf.simulate(
        crf.cjs, {"phi": "expit(mass / 10 - 0.5)", "p": 0.6}, 900, n_occasions=7, animals=animals, seed=2
    )
    frame = frame.to_frame()
    frame.attrs = {}
    return frame.assign(age_class=np.where(frame["mass"] > 14, "adult", "young"), size=frame["mass"].astype(int))


FRAME = table()
DATA = crf.read(FRAME, occasions=OCCASIONS)


def fit(formulas, data=DATA, **options):
    return crf.cjs(formulas, data, **options).fit()


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("phi ~ I(size^2)", "phi ~ I(mass * mass)"),
        ("phi ~ factor(flood)", "phi ~ flood"),
        ("phi ~ as.factor(year)", "phi ~ time"),
        ("phi ~ C(year, Sum)", "phi ~ time - 1"),
        ("phi ~ -1 + sex", "phi ~ 0 + sex"),
        ("phi ~ sex * site", "phi ~ (sex + site)^2"),
        ("phi ~ sex / site", "phi ~ sex + site %in% sex"),
        ("phi ~ poly(mass, 2)", "phi ~ mass + I(mass**2)"),
        ("phi ~ poly(year, 2, raw = TRUE)", "phi ~ Time + I(Time^2)"),
        ("phi ~ bs(mass, df = 3)", "phi ~ poly(mass, 3)"),
        ("phi ~ ns(mass, df = 1)", "phi ~ scale(mass)"),
        ("phi ~ np.log(mass)", "phi ~ log(`mass`)"),
        ("Phi ~ age.class", "φ ~ I(mass > 14)"),
        ("S ~ cut(mass, c(0, 14, 99))", "phi ~ ifelse(mass > 14, 'a', 'b')"),
        ("phi ~ I(sex == 'F' & mass > 14)", "phi ~ I(not (sex != 'F' or mass <= 14))"),
        ("phi ~ I(time %in% c(2, 3))", "phi ~ flood"),
        ("phi ~ sex +\n  mass\np ~ 1", ["phi ~ sex + mass"]),
        ("phi ~ sex;", {"phi": "~sex"}),
    ],
)
def test_spellings_of_one_model(one, other):
    a, b = fit(one), fit(other)
    assert (a.npar, a.llf) == (b.npar, pytest.approx(b.llf, abs=1e-7))


@pytest.mark.parametrize("formula", ["sex * mass", "site:sex", "0 + site:mass", "(sex + site + time)^2 - site:time"])
def test_patsy_gives_the_same_fit(formula):
    a, b = (fit(f"phi ~ {formula}", engine=engine) for engine in ("formulaic", "patsy"))
    assert a.npar == b.npar
    assert_allclose(a.predict("phi")["se"], b.predict("phi")["se"], rtol=1e-5)


def test_sigmoid_takes_its_range_over_all_occasions():
    by_hand = crf.read(FRAME, occasions={"x": expit((YEARS - 1984) / 0.6)})
    assert_allclose(fit("phi ~ sigmoid(year)").params, fit("phi ~ x", by_hand).params, rtol=1e-7)
    assert_allclose(
        fit("phi ~ sigmoid(year, center=1984, scale=0.6)").params, fit("phi ~ x", by_hand).params, rtol=1e-7
    )


def test_scale_counts_animals_and_is_replayed():
    mass = FRAME["mass"].repeat(FRAME["freq"])
    scaled, plain = fit("phi ~ scale(mass)"), fit("phi ~ mass")
    assert scaled.params["phi.scale(mass)"] == pytest.approx(plain.params["phi.mass"] * mass.std(), rel=1e-7)
    new = {"mass": [5.0, 30.0]}
    pd.testing.assert_frame_equal(scaled.predict("phi", new), plain.predict("phi", new), rtol=1e-6)
    assert plain.predict("phi")["mass"].tolist() == [pytest.approx(mass.mean())]


def test_spline_knots_do_not_depend_on_merging():
    expanded = FRAME.loc[FRAME.index.repeat(FRAME["freq"])].drop(columns="freq")
    assert_allclose(fit("phi ~ bs(mass, df=5)", expanded).params, fit("phi ~ bs(mass, df=5)").params, rtol=1e-6)


def test_offset_is_added_without_a_coefficient():
    result = fit("p ~ offset(log(effort))")
    assert_allclose(logit(result.predict("p")["estimate"]), result.params["p.Intercept"] + np.log([1, 2, 4, 5, 6]))


def test_levels_are_in_natural_or_stated_order():
    assert fit("phi ~ site").predict("phi")["site"].tolist() == ["s1", "s3", "s12"]
    assert "phi.relevel(site, ref='s12')[T.s1]" in fit("phi ~ relevel(site, ref='s12')").params
    assert "phi.sex[T.F]" in fit("phi ~ sex", FRAME.assign(sex=pd.Categorical(FRAME["sex"], ["M", "F"]))).params


def test_nullable_types_are_ordinary_columns():
    assert_allclose(fit("phi ~ sex + size", FRAME.convert_dtypes()).params, fit("phi ~ sex + size").params)


@pytest.mark.parametrize("name", ["C", "I", "Treatment", "scale", "lambda", "masse à vide"])
def test_a_column_may_share_a_name_with_a_function(name):
    renamed = FRAME.rename(columns={"mass": name})
    assert fit(f"phi ~ C(sex) + I(scale(`{name}`))", renamed).llf == pytest.approx(fit("phi ~ sex + mass").llf)


def test_context_gives_functions_and_constants():
    own = fit("phi ~ hinge(mass, knot)", context={"hinge": lambda x, at: np.maximum(x - at, 0), "knot": 15})
    assert own.llf == pytest.approx(fit("phi ~ pmax(mass - 15, 0)").llf)


def test_a_function_that_looks_at_all_its_values_is_refused():
    with pytest.raises(crf.FormulaError, match="each value on its own"):
        fit("phi ~ centred(mass)", context={"centred": lambda x: x - x.mean()})


@pytest.mark.parametrize(
    ("formula", "column", "reason"),
    [
        ("phi ~ time + year", "phi.year", "aliased"),
        ("phi ~ mass + I(2 * mass)", "phi.I(2 * mass)", "aliased"),
        ("phi ~ I(mass > 99)", "phi.I(mass > 99)", "empty"),
        ("phi ~ factor(mass > 0)", "phi.factor(mass > 0)", "one level"),
    ],
)
def test_useless_columns_are_dropped_and_named(formula, column, reason):
    with pytest.warns(crf.FormulaWarning, match=reason):
        result = fit(formula)
    assert result.diagnostics().query("issue == 'dropped'")["estimate"].tolist() == [column]
    assert result.npar == len(result.params)
    assert column in " ".join(str(result.summary()).split())


def test_a_stray_word_among_numbers_is_pointed_out():
    with pytest.warns(crf.DataWarning, match="'heavy'"):
        crf.cjs("phi ~ mass", FRAME.assign(mass=FRAME["size"].astype(str).replace("21", "heavy")))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("phi ~ sxe", "Did you mean 'sex'"),
        ("phi ~ 1|site", "stands in brackets"),
        ("phi ~ mass^2", r"I\(x\^2\)"),
        ("phi ~ (mass)^2", r"I\(x\^2\)"),
        ("phi ~ 2 * mass", "Only 0 and 1"),
        ("phi ~ .", "Name each variable"),
        ("phi ~ sex +", "incomplete"),
        ("phi ~ log(mass", "never closed"),
        ("phi ~ sex, p ~ 1", "';'"),
        ("phi ~ sgmoid(year)", "Did you mean 'sigmoid'"),
        ("phi ~ I(mass - mass.mean())", "no function 'mass.mean'"),
        ("phi ~ log(sex)", "arithmetic on text"),
        ("phi ~ sex:offset(mass)", "term of its own"),
        ("phi ~ mixture", "mixtures="),
        ("phy ~ 1", "Did you mean 'phi'"),
        ("psi ~ 1", "several states"),
        ("phi ~ 1; Phi ~ sex", "twice"),
        ("sex + mass", "not a formula"),
        ("phi ~ __import__('os')", "no function '__import__'"),
        ("phi ~ I(mass).__class__", "not supported"),
        ("phi ~ I([x for x in mass])", "Cannot read"),
        ("phi ~ " + "(" * 30 + "sex" + ")" * 30, "nested too deeply"),
        ("phi ~ " + "*".join(f"I(mass + {k})" for k in range(30)), "too many terms"),
        ("phi ~ " + "sex + " * 2000 + "1", "too long"),
        ("phi ~ poly(mass, 1e9)", "from 1 to 100"),
        ("phi ~ factor(mass):factor(size):time:cohort", "limit is 2,000"),
    ],
    ids=lambda text: text[:40],
)
def test_refusals_name_the_cause(formula, words):
    with pytest.raises(crf.FormulaError, match=words):
        crf.cjs(formula, DATA)


@pytest.mark.parametrize("formula", ["mass", "scale(mass)", "I(mass > 12)", "factor(mass)"])
def test_a_missing_value_is_never_hidden(formula):
    early = FRAME.index[FRAME["ch"].str.startswith("1")][3]
    with pytest.raises(crf.DataError, match=f"'mass' is missing for row {early}"):
        crf.cjs(f"phi ~ {formula}", FRAME.assign(mass=FRAME["mass"].mask(FRAME.index == early)))


def test_an_infinite_term_is_refused():
    with pytest.raises(crf.DataError, match=r"'log\(flood\)' is not a finite number for occasion 1"):
        crf.cjs("phi ~ log(flood)", DATA)


def test_a_column_named_like_a_built_in_is_ambiguous():
    with pytest.raises(crf.FormulaError, match="both a built-in variable and a covariate"):
        crf.cjs("phi ~ age", FRAME.assign(age=FRAME["size"]))


@pytest.mark.parametrize(
    ("formula", "newdata", "words"),
    [
        ("sex", {"sex": ["X"]}, "sex = 'X'"),
        ("sex", {"sex": [1]}, "sex = '1'"),
        ("factor(size)", {"size": [99]}, "size = 99"),
        ("bs(mass, df=4)", {"mass": [99]}, "spline"),
        ("time", {"time": [7]}, "time = 7"),
        ("mass", {"mass": ["heavy"]}, "'heavy'"),
        ("mass", {"mass": [np.nan]}, "missing"),
        ("mass", {"masss": [3]}, "Did you mean 'mass'"),
        ("mass + I(2 * size)", {"mass": [12], "size": [20]}, "says nothing"),
    ],
)
def test_predictions_that_the_fit_cannot_make_are_refused(formula, newdata, words):
    with pytest.raises(crf.DataError, match=words):
        fit(f"phi ~ {formula}").predict("phi", newdata)


def test_newdata_extrapolates_and_fills_in_the_rest():
    result = fit("phi ~ year + sex")
    predicted = result.predict("phi", {"year": [2000, 1970]})
    assert predicted[["year", "sex"]].to_numpy().tolist() == [[2000, "F"], [2000, "M"], [1970, "F"], [1970, "M"]]
    assert predicted["estimate"][0] == pytest.approx(expit(result.params.iloc[0] + 2000 * result.params["phi.year"]))


PIECES = [
    *"+-*/:^(),~;|=<>!&.'\"`[]{}% \n", "sex", "mass", "time", "Age", "year", "0", "1", "2", "1e400", "I(", "log(",
    "factor(", "poly(", "bs(", "ns(", "scale(", "sigmoid(", "offset(", "c(", "cut(", "Q(", "C(", "Sum", "df=", "%in%",
    "None", "lambda", "mean(", "ifelse(", "é", "%%", "%/%", "T", "Inf", "seq(", "interaction(", "first(", "labels=",
    "cr(", "relevel(", "as.integer(", "quantile(",
]  # fmt: skip
TEXTS = st.one_of(st.text(max_size=20), st.lists(st.sampled_from(PIECES), max_size=9).map("".join))


@settings(max_examples=400)
@given(TEXTS, st.sampled_from(["phi ~ {}", "phi ~ I({})", "phi ~ bs(mass, {})", "phi ~ factor(sex, {})", "{}"]))
def test_any_text_gives_a_model_or_one_of_our_errors(text, shape):
    for formulas, options in [(shape.format(text), {}), ("", {"fixed": {"p": {text: 0.5}}})]:
        try:
            model = crf.cjs(formulas, DATA, **options)
        except (crf.FormulaError, crf.DataError) as error:
            assert not re.search("positional|keyword|ufunc|dtype|NoneType|broadcast|<lambda>", str(error))
            continue
        assert np.isfinite(model.loglike(model.start_params))


def test_a_gap_in_a_variable_of_occasions_is_not_blamed_on_animals():
    table = pd.DataFrame({"ch": ["1101", "1001", "0101", "1100", "0100"], "freq": 6})
    data = crf.read(table, times=[1, 2, 4, 5], occasions={"effort": [3, 2, None, 5]})
    with pytest.raises(crf.DataError, match="'effort' is missing for occasion 4. Fill it in, hold .* with fixed="):
        crf.cjs("p ~ effort", data)
    assert "p.effort" in crf.cjs("p ~ effort", data, fixed={"p": {"time == 4": 0}}).exog_names
    with pytest.raises(crf.DataError, match="'interval' is missing for occasion 1. The study has no such interval"):
        crf.popan("p ~ interval", data)
