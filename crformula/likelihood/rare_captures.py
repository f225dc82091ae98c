"""The chance of being caught at all, in a form that keeps its digits however small it is.

A fit takes it as 1 - P(never caught), which shares its arithmetic with the observed histories. But where N is
unbounded that difference becomes rounding error, with false peaks of its own. Here nothing is subtracted.
"""

import numpy as np

from crformula.data import MISSED
from crformula.data.sample import Sample
from crformula.declaration.ever_caught import CAUGHT_BY_NOW, PERHAPS_CAUGHT
from crformula.declaration.life import Life
from crformula.engine.chain import Histories
from crformula.engine.circuit import Node
from crformula.engine.tape import Tape
from crformula.likelihood.sizes import Catches, Sizes
from crformula.likelihood.terms import Slots, Terms, conditioned_catches

# Below this chance of being caught, 1 - P(never caught) has lost six digits.
RARE = 1e-6


def caught_chance(life: Life, sample: Sample, found: Catches) -> Tape:
    """For each catch, the chance that such an animal is caught at all in its window."""
    return _of_ever_caught(life, sample, found, life.sheet.circuit.log_probability().exp())


def animals_per_catch(life: Life, sample: Sample, found: Catches) -> Tape:
    """One over that chance."""
    return _of_ever_caught(life, sample, found, (-life.sheet.circuit.log_probability()).exp())


def _of_ever_caught(life: Life, sample: Sample, found: Catches, node: Node) -> Tape:
    terms = Terms(life)
    terms.add(sample, found.animal, node, _ever_caught(terms.slots, sample, found))
    return terms.compile(life.ever_caught_trellis).tape


def precise_terms(life: Life, sample: Sample, sizes: Sizes | None) -> Terms:
    """The same terms as `likelihood_terms` gives."""
    terms, circuit = Terms(life), life.sheet.circuit
    slots, log_probability = terms.slots, circuit.log_probability()
    terms.add(sample, np.arange(len(sample.freq)), log_probability, slots.observed(sample))
    if not life.family.windows():
        return terms.compile()
    found, factor = conditioned_catches(life.family, sample, sizes)
    if len(found.animal):
        terms.add(sample, found.animal, log_probability, _ever_caught(slots, sample, found), factor=factor)
    if sizes:
        observed, examples = life.family.sample, sizes.examples
        odds_of_capture = (circuit.log_probability(1) - log_probability).exp()
        never, ever = slots.blank(observed, examples), _ever_caught(slots, observed, examples)
        terms.add_unseen(sizes, -odds_of_capture.log1p(), never, ever)
    return terms.compile(life.ever_caught_trellis)


def _ever_caught(slots: Slots, sample: Sample, found: Catches) -> Histories:
    """The histories of animals like these that were caught on some occasion of a window."""
    codes, end = slots.blank(sample, found)
    captures = codes[:, slots.capture]
    is_open = (captures == MISSED) & (slots.capture <= end[:, None])
    codes[:, slots.capture] = np.where(is_open, np.int8(PERHAPS_CAUGHT), captures)
    last = slots.capture[::-1][is_open[:, ::-1].argmax(axis=1)]
    codes[np.arange(len(codes)), last] = CAUGHT_BY_NOW
    return Histories(codes, last)
