"""Which nodes a tape's answers rest on, however its programs are read."""

import numpy as np
import pytest

from crformula.engine.circuit import Circuit
from crformula.engine.tape import Requests, Tape


@pytest.mark.parametrize("has_table", [True, False])
def test_a_node_is_used_by_the_profiles_that_ask_for_what_rests_on_it(has_table):
    circuit = Circuit()
    a, b, idle = map(circuit.predictor, range(3))
    shared = a.expit()
    with_b = shared * b
    asked = Requests(np.array([0, 2, 3]), np.array([shared.index, with_b.index, shared.index]))
    found = Tape(circuit, [asked, Requests(np.array([3]), with_b.exp().index)]).origins
    found._has_table = has_table
    later = idle.exp()
    nodes = np.array([node.index for node in (a, b, idle, later, b)])
    expected = [[1, 0, 0, 0, 0], [0, 0, 0, 0, 0], [1, 1, 0, 0, 1], [1, 1, 0, 0, 1]]
    np.testing.assert_array_equal(found.by_profile(nodes, 4), expected)
    np.testing.assert_array_equal(found.anywhere(nodes), [1, 1, 0, 0, 1])
