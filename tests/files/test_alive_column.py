import pandas as pd
import pytest

import crformula as crf


@pytest.mark.parametrize(("yes", "no"), [("1", "0"), ("yes", "no"), ("alive", "dead")])
def test_a_column_of_survivals_is_noticed_and_its_advice_removes_the_dead(yes, no):
    log = pd.DataFrame({"id": list("aabbcc"), "occasion": [1, 2, 1, 3, 2, 3], "alive": [yes, no, yes, yes, yes, yes]})
    with pytest.warns(crf.DataWarning, match=rf"lost={{'alive': \['{no}'\]}}"):
        crf.read(log)
    assert crf.read(log, lost={"alive": [no]}).counts()["lost"].tolist() == [0, 1, 0]
