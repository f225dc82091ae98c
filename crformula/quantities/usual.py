"""The questions that a summary, its findings and a user all ask. Equal ones compare equal, so answers can be kept."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

from crformula.likelihood.model import HistoryModel
from crformula.quantities.abundance import abundance, population_size
from crformula.quantities.quantity import By, Quantity
from crformula.quantities.rows import names_in


@dataclass(frozen=True)
class UsualQuestion:
    make: Callable[..., Quantity]
    arguments: tuple[Hashable, ...]

    def __call__(self, model: HistoryModel) -> Quantity:
        return self.make(model, *self.arguments)


def of_abundance(by: By = None, method: str | None = None, variance: str | None = None) -> UsualQuestion:
    return UsualQuestion(abundance, (tuple(names_in(by)), method, variance))


def of_population_size(by: By = None) -> UsualQuestion:
    return UsualQuestion(population_size, (None if by is None else tuple(names_in(by)),))
