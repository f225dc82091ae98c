import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from crformula import read
from crformula.api.jolly_seber import jolly_seber
from crformula.errors import DataError, DataWarning

SMALL = {"1000": 9, "1100": 4, "1010": 2, "1101": 2, "1111": 1, "0100": 8, "0110": 3, "0011": 4, "0010": 5}


def table(counts):
    return pd.DataFrame({"ch": list(counts), "freq": list(counts.values())})


def respelt(change):
    return table({change(history): count for history, count in SMALL.items()})


def test_dipper_agrees_with_opencr_and_fsa(reference):
    result = jolly_seber(pd.read_csv(reference / "data/dipper.csv", dtype=str))
    from_opencr = {
        "p": [0.700980392, 0.924111431, 0.913692062, 0.901512357, 0.932972241],
        "p_se": [0.1642765002, 0.0719782424, 0.0577828850, 0.0534834565, 0.0454512927],
        "N": [79.7692308, 82.3213213, 86.1887755, 96.6662660, 104.1103596],
        "N_se": [16.33563622, 4.91538054, 4.25834689, 4.53310240, 4.02069174],
        "phi": [0.713286713, 0.434906964, 0.478019066, 0.625819734, 0.598443971],
        "phi_se": [0.1546935882, 0.0687790822, 0.0596839686, 0.0592331265, 0.0560225706],
        "B": [47.6291273, 46.8376144, 42.7276295, 46.2610155],
    }
    # openCR 2.2.7 divides the last term of B's variance by the next occasion's m; FSA by this one's.
    from_fsa = {"B_se": [7.88345788, 4.09146366, 4.03775487, 3.59221151]}
    for column, values in (from_opencr | from_fsa).items():
        assert_allclose(result[column].dropna(), values, rtol=1e-7, err_msg=column)


def test_losses_and_estimates_out_of_range_agree_with_fsa():
    counts = {
        f"{i:08b}": (i * i * 7) % 13 // 3 * (5 if i % 7 == 0 else 1) * (-1 if i % 5 == 0 else 1)
        for i in range(1, 256)
        if i.bit_count() < 5
    }
    result = jolly_seber(table({history: count for history, count in counts.items() if count}))
    assert list(result["n"] - result["R"]) == [0, 0, 2, 1, 7, 20, 20, 35]
    expected = {
        "N": [506.365759, 479.583117, 451.751668, 440.069784, 408.758929, 433.222603],
        "N_se": [48.8641188, 25.2585552, 20.3461385, 18.2098095, 17.7047926, 36.4487744],
        "phi": [1.022246272, 1.029358519, 0.984341629, 1.010774135, 0.963833861, 1.132863134],
        "phi_se": [0.0102879624, 0.0214723040, 0.0316621952, 0.0419258248, 0.0513421249, 0.1039761313],
        "B": [-41.64879129, -18.35327477, -15.53834341, -8.64839369, -7.18805538],
        "B_se": [54.75204172, 28.18152905, 19.59933089, 11.78699150, 7.87674392],
    }
    for column, values in expected.items():
        assert_allclose(result[column].dropna(), values, rtol=1e-7, err_msg=column)
    assert list(np.flatnonzero(result["note"].str.contains("phi is above 1"))) == [0, 1, 3, 5]
    assert list(np.flatnonzero(result["note"].str.contains("B is negative"))) == [1, 2, 3, 4, 5]


def test_counts_and_both_forms_by_hand():
    result = jolly_seber(table(SMALL))
    assert result[["time", *"nmuRrz"]].to_numpy().tolist() == [
        [1, 18, 0, 18, 18, 9, 0],
        [2, 18, 7, 11, 18, 6, 2],
        [3, 15, 6, 9, 15, 5, 2],
        [4, 7, 7, 0, 7, 0, 0],
    ]
    marked = 7 + 19 * 2 / 7
    assert_allclose(result.loc[1, ["M", "N"]].astype(float), [marked, 19 * marked / 8])
    plain = jolly_seber(table(SMALL), bias_corrected=False)
    assert_allclose(plain.loc[1, ["M", "N", "phi", "B"]].astype(float), [13, 234 / 7, 1 / 2, 30 - 117 / 7])
    assert list(plain["note"].str[:12]) == ["first occasi", "", "no phi or B:", "last occasio"]


def test_expected_counts_give_back_the_true_values():
    phi, p, entrants, loss = [0.8, 0.6, 0.7, 0.5, 0], [0.3, 0.5, 0.4, 0.6, 0.2], [500, 90, 130, 70, 50], 0.1
    rows = []
    for first, last in itertools.combinations_with_replacement(range(5), 2):
        for seen in itertools.product([0, 1], repeat=last - first + 1):
            captures = np.prod([p[t] if caught else 1 - p[t] for t, caught in enumerate(seen, first)])
            count = entrants[first] * np.prod(phi[first:last]) * captures * (1 - loss) ** sum(seen[:-1])
            history = ("0" * first + "".join(map(str, seen))).ljust(5, "0")
            rows += [
                (history, count * (1 - loss * seen[-1]) * (1 - phi[last])),
                (history, -count * loss * seen[-1]),
            ]
    data = pd.DataFrame(rows, columns=["ch", "freq"]).query("freq != 0 and ch != '00000'")
    alive = [500]
    for t in range(3):
        alive.append(alive[t] * (1 - p[t] * loss) * phi[t] + entrants[t + 1])

    result = jolly_seber(data, bias_corrected=False)
    for column, values in {"N": alive[1:], "p": p[1:4], "phi": phi[:3], "B": entrants[2:4]}.items():
        assert_allclose(result[column].dropna(), values, err_msg=column)


def test_survival_per_unit_of_time():
    even, uneven = (
        jolly_seber(table(SMALL)),
        jolly_seber(read(table(SMALL), times=[2000, 2002, 2002.5, 2004])),
    )
    assert_allclose(even[["phi_unit", "phi_unit_se"]], even[["phi", "phi_se"]])
    assert_allclose(uneven[["N", "phi", "phi_se"]], even[["N", "phi", "phi_se"]])
    assert list(uneven["time"]) == [2000, 2002, 2002.5, 2004]
    phi, se = even["phi"], even["phi_se"]
    assert_allclose(uneven["phi_unit"][:2], [phi[0] ** 0.5, phi[1] ** 2])
    assert_allclose(uneven["phi_unit_se"][:2], [se[0] / 2 / phi[0] ** 0.5, 2 * phi[1] * se[1]])


@pytest.mark.parametrize("symbol", [".", "0"])
def test_an_occasion_without_captures_lengthens_the_interval(symbol):
    result = jolly_seber(respelt(lambda ch: symbol + ch[0] + symbol + ch[1:]))
    expected = jolly_seber(read(table(SMALL), times=[2, 4, 5, 6]))
    assert_frame_equal(result.drop([0, 2]).reset_index(drop=True), expected)
    assert result.loc[[0, 2], "M":"B_se"].isna().all(axis=None)
    assert result["note"][0] == "no captures, so no estimates"
    assert "interval before spans" in result["note"][2]


def test_partly_sampled_occasions_are_flagged():
    with pytest.warns(DataWarning, match="Only some animals were sampled at time 2"):
        result = jolly_seber(respelt(lambda ch: ch.replace("1010", "1.10")))
    assert result["note"][1] == "animals not sampled count as missed"
    assert_allclose(result["N"], jolly_seber(table(SMALL))["N"])


def test_periods_and_states_are_pooled():
    data = read(respelt(lambda ch: ch.replace("0", "00").replace("1", "AB")), periods=[2] * 4)
    with pytest.warns(DataWarning, match="states A, B are pooled"):
        result = jolly_seber(data)
    assert_frame_equal(result, jolly_seber(table(SMALL)).rename(columns={"time": "period"}))


def test_abundance_below_the_catch_is_kept_and_explained():
    row = jolly_seber(table({"111": 1, "010": 8, "100": 3})).iloc[1]
    assert (row["n"], row["N"], row["p"]) == (9, 5, 1)
    assert np.isnan(row["N_se"])
    assert "z = 0" in row["note"]
    assert "N is below the number caught" in row["note"]


@pytest.mark.parametrize(
    ("counts", "cause", "corrected"),
    [
        ({"101": 2, "110": 2, "010": 3}, "r = 0", 6 * 14 / 3),
        ({"101": 2, "011": 2, "010": 3}, "m = 0", 6 * 4),
        ({"101": 2, "110": -2, "010": -3}, "R = 0", np.nan),
    ],
)
def test_zero_counts_are_named(counts, cause, corrected):
    for bias_corrected, size in {True: corrected, False: np.nan}.items():
        row = jolly_seber(table(counts), bias_corrected=bias_corrected).iloc[1]
        assert_allclose([row["N"], row["N_se"]], [size, np.nan])
        assert cause in row["note"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(
    st.dictionaries(st.integers(1, 63), st.sampled_from([-1, 1, 2, 7]), min_size=3, max_size=14),
    st.booleans(),
)
def test_nothing_odd_goes_unexplained(counts, bias_corrected):
    assume(np.bitwise_or.reduce(list(counts)).item().bit_count() >= 3)
    result = jolly_seber(table({f"{i:06b}": n for i, n in counts.items()}), bias_corrected=bias_corrected)
    numbers = result.drop(columns="note")
    assert not np.isinf(numbers).any(axis=None)
    odd = numbers.isna().any(axis=1) | result.eval("phi > 1.000001 or B < -0.000001 or N < n - 0.000001")
    assert result["note"][odd].str.len().all()


def test_two_occasions_are_too_few():
    with pytest.raises(DataError, match="3 occasions at least"):
        jolly_seber(table({"110": 5, "100": 5}))
