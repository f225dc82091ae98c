"""Kernels that walk a chain's edges without data: simulation and expected counts.

A template is a history whose unknown slots are ANY. `weights` holds, for each profile, the value
of each distinct edge weight, and `column` says which one an edge has.
"""

import numpy as np

from crformula.engine.chain import Trellis
from crformula.engine.jit import kernel
from crformula.engine.unroll import accepts


@kernel
def draw_paths(
    trellis: Trellis,
    column: np.ndarray,
    weights: np.ndarray,
    templates: np.ndarray,
    profile: np.ndarray,
    counts: np.ndarray,
    loss_rate: np.ndarray,
    rng: np.random.Generator,
    codes: np.ndarray,
    lost: np.ndarray,
    label: np.ndarray,
    labels: np.ndarray,
) -> int:
    """Draw `counts` animals from each template. Returns a template that has no path, or -1.

    Each slot records the symbol and the label of the edge taken. Edges are chosen by their weight
    times the weight of all that can follow, so a chain need not be normalised layer by layer.
    """
    first_edge, first_state, slot, source, target, _, symbol = trellis
    n_layers = len(slot)
    onward, chance = np.zeros(first_state[-1]), np.zeros(len(source))
    leaving = np.zeros(first_state[-1], np.int64)
    for edge in range(len(source) - 1, -1, -1):
        leaving[source[edge]] = edge
    animal = 0
    for template in range(len(templates)):
        if counts[template] == 0:
            continue
        for state in range(len(onward)):
            onward[state] = state >= first_state[n_layers]
        for layer in range(n_layers - 1, -1, -1):
            code = templates[template, slot[layer]] if slot[layer] >= 0 else 0
            for edge in range(first_edge[layer], first_edge[layer + 1]):
                chance[edge] = 0.0
                if accepts(np.int64(code), symbol[edge]):
                    chance[edge] = max(weights[profile[template], column[edge]], 0.0) * onward[target[edge]]
                    onward[source[edge]] += chance[edge]
        if not onward[0] > 0:
            return template
        for _ in range(counts[template]):
            state = 0
            for layer in range(n_layers):
                edge = chosen = leaving[state]
                left = rng.random() * onward[state]
                while edge < len(source) and source[edge] == state and left >= 0:
                    if chance[edge] > 0:
                        chosen, left = edge, left - chance[edge]
                    edge += 1
                state = target[chosen]
                if slot[layer] >= 0:
                    codes[animal, slot[layer]], labels[animal, slot[layer]] = symbol[chosen], label[chosen]
                    rate = loss_rate[slot[layer]]
                    if symbol[chosen] > 0 and rate > 0 and rng.random() < rate:
                        lost[animal] = True
                        break
            animal += 1
    return -1


@kernel
def expected_flows(
    trellis: Trellis,
    column: np.ndarray,
    weights: np.ndarray,
    templates: np.ndarray,
    profile: np.ndarray,
    counts: np.ndarray,
    deadline: np.ndarray,
    memory_after: np.ndarray,
    flows: np.ndarray,
) -> None:
    """Add to `flows[slot, memory, symbol]` the expected number of each kind of sighting.

    A memory is what a summary keeps of an animal's past: 0 until it is seen, and then
    `memory_after[slot, memory, symbol]`. Animals unseen at their deadline slot are left out.
    """
    first_edge, first_state, slot, source, target, _, symbol = trellis
    n_memories = memory_after.shape[1]
    width = 1
    for layer in range(len(slot) + 1):
        width = max(width, first_state[layer + 1] - first_state[layer])
    before, after = np.zeros((width, n_memories)), np.zeros((width, n_memories))
    for template in range(len(templates)):
        before[0, :] = 0.0
        before[0, 0] = counts[template]
        top = 1
        for layer in range(len(slot)):
            at = slot[layer]
            code = templates[template, at] if at >= 0 else 0
            after[:] = 0.0
            for edge in range(first_edge[layer], first_edge[layer + 1]):
                if not accepts(np.int64(code), symbol[edge]):
                    continue
                weight = weights[profile[template], column[edge]]
                here, there = source[edge] - first_state[layer], target[edge] - first_state[layer + 1]
                for memory in range(top):
                    if before[here, memory] != 0:
                        flow, then = before[here, memory] * weight, memory
                        if symbol[edge] > 0:
                            flows[at, memory, symbol[edge]] += flow
                            then = memory_after[at, memory, symbol[edge]]
                            top = max(top, then + 1)
                        after[there, then] += flow
            if at >= 0 and at == deadline[template]:
                after[:, 0] = 0.0
            before, after = after, before
