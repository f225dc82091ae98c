"""A formula means what it means in R, or says that it does not. patsy's functions do what they do there."""

import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import crformula as crf
from crformula.formula.departures import departures_from_r
from crformula.formula.design import Design
from crformula.formula.expression import Dialect
from crformula.formula.syntax import parse_right_side
from crformula.formula.table import Table, Variable

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "sex": RNG.choice(["F", "M"], 90),
        "site": RNG.choice(["a", "b", "c"], 90),
        "year": RNG.choice([2001, 2002, 2005], 90),
        "mass": RNG.normal(20, 2, 90).round(2),
        "wing": RNG.normal(5, 1, 90).round(2),
        "k": RNG.integers(0, 6, 90),
        "flag": RNG.random(90) < 0.4,
    }
)
MASS, K, FLAG = (ROWS[name].to_numpy(float) for name in ("mass", "k", "flag"))


def table_of(rows):
    variables = {}
    for name, values in rows.items():
        codes, levels = pd.factorize(values, sort=True)
        is_factor = name in ("sex", "site", "year")
        numbers = np.array(codes if is_factor else values, float)[:, None]
        variables[name] = Variable(numbers, tuple(levels.tolist()) if is_factor else None)
    return Table(variables, np.ones((len(rows), 1), bool), np.ones(len(rows)), lambda row, cell: f"row {row}")


TABLE = table_of(ROWS)


def design(text, engine="formulaic", **context):
    return Design(parse_right_side(text, Dialect()), TABLE, context, engine)


def matrix(text, **options):
    return design(text, **options).matrix.rows(*np.nonzero(TABLE.used))[:, :-1]


def same_model(a, b):
    ranks = {np.linalg.matrix_rank(columns, 1e-7) for columns in (a, b, np.hstack([a, b]))}
    return len(ranks) == 1


VALUES = {
    "I(mass * k %% 2)": MASS * (K % 2),
    "I(mass * k %/% 2)": MASS * (K // 2),
    "I(-k %% 4)": (-K) % 4,
    "I(2^-k * 3)": 3 / 2**K,
    "I(-2^k^0.5)": -(2 ** np.sqrt(K)),
    "I(mass + k %in% c(1, 3))": MASS + np.isin(K, [1, 3]),
    "as.numeric(!k %in% c(0:2, 5))": np.isin(K, [3, 4]),
    "as.numeric(k %in% (1:2 * 2))": np.isin(K, [2, 4]),
    "as.numeric(k %in% seq(1, 6, by=2))": K % 2,
    "I(mass * !flag)": MASS * (1 - FLAG),
    "as.integer(flag == T)": FLAG,
    "sin(2 * pi * k / 7)": np.sin(2 * np.pi * K / 7),
    "log(mass, 10)": np.log10(MASS),
    "log(base=3, mass)": np.log(MASS) / np.log(3),
    "round(k / 2)": np.round(K / 2),
    "pmin(k, 3, mass / 8)": np.minimum(np.minimum(K, 3), MASS / 8),
    "I(mass - median(mass, na.rm=TRUE))": MASS - np.median(MASS),
    "I(poly(k, 1, raw=T) * mass)": K * MASS,
    "cut(k, c(-Inf, 1, 3, Inf), labels=FALSE)": 1 + (K > 1) * 1 + (K > 3),
    "as.integer(year)": np.searchsorted([2001, 2002, 2005], ROWS["year"]) + 1,
    "as.numeric(as.character(year))": ROWS["year"],
}


@pytest.mark.parametrize("text", VALUES)
def test_values(text):
    assert_allclose(matrix(f"0 + {text}")[:, 0], np.array(VALUES[text], float))


def test_pythons_operators_bind_as_in_python():
    assert_allclose(matrix("0 + I(3 * k % 2 + 1)")[:, 0], 3 * K % 2 + 1)
    assert_allclose(matrix("0 + I(k + 1 in [1, 3])")[:, 0], np.isin(K + 1, [1, 3]))
    assert_allclose(matrix("0 + I(1 < k <= 3)")[:, 0], np.isin(K, [2, 3]))


@pytest.mark.parametrize("choices", [(1, 3), {1, 3}, range(1, 4, 2), np.array([1, 3]), pd.Series([1, 3])])
def test_any_collection_in_the_context_is_a_list(choices):
    assert_allclose(matrix("0 + I(k %in% odd)", odd=choices)[:, 0], np.isin(K, [1, 3]))


NAMES = {
    "(mass - 1)": ["mass"],
    "wing + (0 + sex)": ["wing", "sex[F]", "sex[M]"],
    "(mass - 1) + 1": ["Intercept", "mass"],
    "sex * (mass - 1)": ["sex[F]", "sex[M]", "mass", "sex[T.M]:mass"],
    "mass %in% (wing + k)": ["Intercept", "mass:wing:k"],
    "(mass + wing) / k": ["Intercept", "mass", "wing", "mass:wing:k"],
    "mass * wing %in% k": ["Intercept", "mass", "wing:k", "mass:wing:k"],
    "mass:wing + mass:sex": ["Intercept", "mass:wing", "mass:sex[T.M]"],
}
LEVELS = {
    "cut(k, c(0, 2, 5), include.lowest=TRUE)": ["[0,2]", "(2,5]"],
    "cut(k, c(0, 2, 5), right=F, include.lowest=T)": ["[0,2)", "[2,5]"],
    "cut(k, 2)": ["(-0.005,2.5]", "(2.5,5]"],
    "cut(k, c(-1, 1, 3, 5), c('end', 'middle', 'end'))": ["end", "middle"],
    "cut(k + 5123400, c(5123399, 5123401, 5123405))": ["(5123399,5123401]", "(5123401,5123405]"],
    "factor(k, levels=5:0)": list("543210"),
    "factor(flag, c(TRUE, FALSE), c('yes', 'no'))": ["yes", "no"],
    "factor(sex, labels='s')": ["s1", "s2"],
    "interaction(sex, site)": ["F.a", "M.a", "F.b", "M.b", "F.c", "M.c"],
    "ifelse(sex == 'M', site, 'none')": ["a", "b", "c", "none"],
}


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
@pytest.mark.parametrize("text", NAMES)
def test_terms(text, engine):
    assert sorted(design(text, engine).names) == sorted(NAMES[text])


@pytest.mark.parametrize("text", LEVELS)
def test_levels(text):
    assert design(f"0 + {text}").names == [f"{text}[{level}]" for level in LEVELS[text]]


@pytest.mark.parametrize(
    ("text", "others"),
    [
        ("relevel(factor(k), ref=2)", "02345"),
        ("relevel(factor(k), ref='2')", "01345"),
        ("relevel(year, ref=2002)", ["2001", "2005"]),
        ("C(site, base=3)", "ab"),
        ("C(site, contr.treatment(3, base=2))", "ac"),
        ("C(k, Treatment(2))", "01345"),
        ("C(site, Treatment(2))", "ab"),
    ],
)
def test_reference_levels(text, others):
    assert design(text).names[1:] == [f"{text}[T.{level}]" for level in others]


@pytest.mark.parametrize(
    "text",
    [
        "cr(mass, df=4)",
        "cr(mass, df=3, constraints='center')",
        "cr(mass, knots=[19, 21], lower_bound=17)",
        "cc(mass, df=4)",
        "cc(k, df=3, constraints='center')",
        "standardize(mass)",
        "standardize(mass, center=False, ddof=1)",
        "center(mass)",
        "bs(mass, df=5, include_intercept=True)",
        "bs(mass, knots=[20], lower_bound=10, upper_bound=30)",
    ],
)
def test_patsys_functions_give_its_columns_on_old_and_new_rows(text):
    theirs, new = patsy.dmatrix(f"0 + {text}", ROWS), ROWS.iloc[3:9]
    assert_allclose(matrix(f"0 + {text}"), theirs, atol=1e-10)
    replayed = design(f"0 + {text}").replay(table_of(new))[0].rows(np.arange(6), np.zeros(6, int))[:, :-1]
    assert_allclose(replayed, np.asarray(theirs)[3:9], atol=1e-10)


def test_cr_without_inner_knots_is_a_line():
    assert same_model(matrix("0 + cr(k, df=2)"), matrix("k"))


@pytest.mark.parametrize("text", ["cut(mass, 3)", "factor(k, labels='L')", "as.integer(factor(k))"])
def test_breaks_and_codes_are_those_of_the_fitted_data(text):
    replayed = design(text).replay(table_of(ROWS.iloc[:2]))[0].rows(np.arange(2), np.zeros(2, int))[:, :-1]
    assert_allclose(replayed, matrix(text)[:2])


DEPARTURES = {
    "flag - 1": "factor(flag)",
    "I(k > 2):sex": "factor(k > 2)",
    "I(k > 2) / mass": "factor(k > 2)",
    "as.numeric(year)": "as.integer(x)",
    "ifelse(sex == 'M', site, 0)": "as.integer(x)",
    "ifelse(sex == 'M', year, 0)": "as.integer(x)",
}
ALIKE = [
    "flag * sex",
    "sex + I(k > 2):sex",
    "factor(flag) - 1",
    "as.numeric(flag) - 1",
    "0 + I(sex == 'F') + I(sex == 'M')",
    "as.numeric(factor(k))",
    "as.numeric(site)",
]


@pytest.mark.parametrize("text", [*DEPARTURES, *ALIKE])
def test_only_another_model_than_rs_is_pointed_out(text):
    messages = departures_from_r(design(text), lambda: TABLE, {"flag"})
    assert [DEPARTURES[text] in message for message in messages] == ([True] if text in DEPARTURES else [])


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="needs R")
def test_against_model_matrix(tmp_path):
    texts = [f"0 + {text}" for text in (*VALUES, *LEVELS)] + [*NAMES, *ALIKE, *DEPARTURES]
    texts += ["ns(mass, df=3, Boundary.knots=c(18, 25)) - 1", "bs(mass, 5, intercept=T) - 1", "round(mass, 1)"]
    ROWS.to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "formulas.txt").write_text("\n".join(texts) + "\n")
    script = """library(splines); rows <- read.csv("rows.csv", stringsAsFactors=TRUE)
        texts <- readLines("formulas.txt"); rows$year <- factor(rows$year); rows$flag <- rows$flag == "True"
        for (i in seq_along(texts)) writeBin(c(model.matrix(as.formula(paste("~", texts[i])), rows)), paste0("X", i))"""
    (tmp_path / "columns.R").write_text(script)
    subprocess.run(["Rscript", "columns.R"], cwd=tmp_path, check=True)
    in_r = [np.fromfile(tmp_path / f"X{at + 1}").reshape(-1, len(ROWS)).T for at in range(len(texts))]
    differing = [text for text, columns in zip(texts, in_r, strict=True) if not same_model(matrix(text), columns)]
    assert differing == list(DEPARTURES)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("T", "write Time"),
        ("I(k == c(1, 2))", "use %in%"),
        ("I(k %in% mass)", "needs a list"),
        ("cut(k, c(0, 2, 5))", "include.lowest=TRUE"),
        ("cut(k, c(-1, 2, 5), labels=c('a'))", "each of the 2 levels"),
        ("cut(k)", r"needs breaks. It is written cut\(x, breaks"),
        ("bs(mass, nknots=3)", "no argument 'nknots'"),
        ("max(mass, 20)", r"pmax\(\)"),
        ("poly(mass, wing, degree=2)", "one variable"),
        ("ordered(k)", r"factor\(\) fits the same model"),
        ("I(sex:site)", r"interaction\(\)"),
    ],
)
def test_refusals_say_what_to_write(text, words):
    with pytest.raises(crf.FormulaError, match=words):
        design(text)


def survey(**animals):
    return crf.simulate(crf.cjs, {"phi": 0.8, "p": 0.5}, 300, n_occasions=6, animals=animals or None, seed=1)


def test_a_model_warns_of_a_logical_column_but_not_of_the_constant_in_cr():
    data = survey(flag=[True, False])
    with pytest.warns(crf.FormulaWarning, match=r"'phi ~ flag:time'.*factor\(flag\)"):
        crf.cjs("phi ~ flag:time", data)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert crf.cjs("phi ~ flag + cr(Time, df=3)", data).fit().npar == 5


@pytest.mark.parametrize("name", ["T", "F", "pi", "Inf"])
def test_a_column_or_the_context_takes_a_constants_name(name):
    expected = crf.cjs("phi ~ I(x * Time)", survey(x=[2, 2.5])).fit().params
    assert_allclose(crf.cjs(f"phi ~ I({name} * Time)", survey(**{name: [2, 2.5]})).fit().params, expected)
    assert_allclose(matrix(f"0 + I({name} * k)", **{name: 7})[:, 0], 7 * K)


def test_conditions_and_truths_speak_the_same_language():
    truth = {"phi": "0.6 + cos(pi * Time) / 4", "p": "ifelse(3 * Time %% 2 == 3, 0.9, 0.5)"}
    data = crf.simulate(crf.cjs, truth, 300, n_occasions=6, seed=1)
    listed = {"phi": [0.85, 0.35, 0.85, 0.35, 0.85], "p": [0.9, 0.5, 0.9, 0.5, 0.9]}
    pd.testing.assert_frame_equal(data.counts(), crf.simulate(crf.cjs, listed, 300, n_occasions=6, seed=1).counts())
    fixed = crf.cjs("p ~ 1", data, fixed={"p": {"time %in% 3:4 == T": 0.7}}).fit().predict("p")
    assert fixed.loc[np.isclose(fixed["estimate"], 0.7), "time"].tolist() == [3, 4]
    with pytest.raises(crf.FormulaError, match="write Time"):
        crf.cjs("p ~ 1", data, fixed={"p": {"T > 0": 0.7}})


@pytest.mark.parametrize("term", ["interaction(sex, k)", "as.integer(factor(k))", "cut(k, 2)", "paste(sex, k)"])
def test_terms_that_make_factors_of_numbers_can_be_predicted(term):
    fit = crf.cjs(f"phi ~ {term}", survey(sex=list("FMFMFM"), k=[1, 1, 2, 2, 5, 5])).fit()
    assert fit.predict("phi")["estimate"].between(0.6, 1).all()
