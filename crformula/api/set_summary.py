"""What goes into the `summary()` of a set of models."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from crformula.api.summary import as_block, decimals_for
from crformula.api.typesetting import Block, CaptureSummary
from crformula.errors import DataError, FormulaError, held_warnings
from crformula.inference.questions import Questions

MOST_MODELS = 20


def summarize_set(
    models: Questions, ranking: tuple[str, pd.DataFrame], title: str | None, alpha: float
) -> CaptureSummary:
    family, (heading, table) = models._asked[0].model.family, ranking
    shown = table.head(MOST_MODELS).astype(object).fillna("-").astype(str)
    if len(table) > MOST_MODELS:
        heading += f" (the best {MOST_MODELS}; table has all)"
    aligns = "".join("l" if name in ("model", "note") else "r" for name in shown)
    blocks = [Block(title or heading, list(shown), shown.to_numpy().tolist(), aligns)]
    tables: dict[str, Callable[..., pd.DataFrame]] = {
        f"predict('{name}')": partial(models.predict, name) for name in family.all_parts
    }
    if family.has_size and not family.sizes_by_period:
        tables["population_size()"] = models.population_size
    if family.methods and not family.is_closed:
        tables["abundance()"] = models.abundance
    with held_warnings() as remarks:
        for call, ask in tables.items():
            try:
                averaged = ask(alpha=alpha)
            except (DataError, FormulaError) as error:
                remarks.append(f"No {call}: {error}")
                continue
            blocks.append(as_block(f"Averaged {call}", averaged, decimals_for(averaged), call))
    return CaptureSummary(blocks, list(dict.fromkeys(remarks)))
