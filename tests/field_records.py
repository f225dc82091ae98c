"""One small study, and the means to write it as people do."""

import io
import warnings

import numpy as np

import crformula as crf

_DRAWS = np.random.default_rng(1).integers(0, 2, (50, 6))
HISTORIES = ["".join(map(str, row)) for row in _DRAWS if row.any()][:40]
LONG = {"id": "tag", "occasion": "when"}


def long_text(when, histories=HISTORIES, tag="A{}".format, misses=False, **columns):
    """`when` labels the occasions; other columns are functions of animal and occasion."""
    lines = [",".join(["tag", "when", *columns])]
    for step, label in enumerate(when):
        for animal, history in enumerate(histories):
            if misses or history[step] != "0":
                cells = [tag(animal), label, *(column(animal, step) for column in columns.values())]
                lines.append(",".join(map(str, cells)))
    return "\n".join(lines) + "\n"


def wide_text(*headers, histories=HISTORIES, cell=lambda symbol, animal, step: symbol):
    rows = [
        ",".join([f"A{animal}", *(str(cell(symbol, animal, step)) for step, symbol in enumerate(history))])
        for animal, history in enumerate(histories)
    ]
    return "\n".join([*headers, *rows]) + "\n"


def read_text(text, **options):
    return crf.read(io.StringIO(text), **options)


def outcome(text, **options):
    """The data, or None if they are refused, and every message."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            return read_text(text, **options), [str(warning.message) for warning in said]
        except crf.DataError as error:
            return None, [str(error)]


def histories_of(data):
    return sorted("".join(map(str, row)) for row in data._study.codes)


def is_last(animal, step):
    return step == HISTORIES[animal].rindex("1")
