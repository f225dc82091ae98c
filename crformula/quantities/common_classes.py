"""Age classes that several models share: those cut at the edges of them all."""

import numpy as np
import pandas as pd

from crformula.declaration.ages import AgeClasses
from crformula.quantities.labelling import Labelling
from crformula.quantities.subject import Subject


class CommonClasses:
    """Each common class lies within one of the model's own, and takes its estimate."""

    def __init__(self, subject: Subject, own: AgeClasses, common: Labelling) -> None:
        initial_age = subject.family.options.initial_age
        edges = sorted(edge for origin, edge in common.age_edges if origin == initial_age and edge >= own.edges[0])
        finer = AgeClasses(tuple(edges))
        self.own_name = {
            name: own.names[int(number)] for name, number in zip(finer.names, own.of(np.array(edges)), strict=True)
        }
        # Ages counted from different origins are different variables.
        has_other_origins = any(origin != initial_age for origin, _ in common.age_edges)
        self.column = f"age_class({initial_age})" if initial_age and has_other_origins else "age_class"

    def in_own_classes(self, given: pd.DataFrame) -> pd.DataFrame:
        if "age_class" not in given:
            return given
        return given.assign(age_class=[self.own_name.get(name, name) for name in given["age_class"]])

    def split(self, labels: pd.DataFrame, asked: np.ndarray | None) -> tuple[pd.DataFrame, np.ndarray]:
        """The labels with a row for each common class, and the row that each came from.

        `asked` holds, for each row, the class that `newdata` named.
        """
        names, own_names = np.array(list(self.own_name), object), np.array(list(self.own_name.values()), object)
        lies_within = labels["age_class"].to_numpy(object)[:, None] == own_names
        if asked is not None:
            lies_within &= (asked[:, None] == names) | (asked[:, None] == own_names)
        rows, classes = np.nonzero(lies_within)
        finer = labels.iloc[rows].assign(age_class=names[classes])
        return finer.rename(columns={"age_class": self.column}), rows
