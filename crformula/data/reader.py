import numpy as np, pandas as pd, re
from crformula.data.captures import Captures
from crformula.data.covariates import *
from crformula.data.frequencies import *
from crformula.data.histories import from_text
from crformula.data.options import Options
from crformula.data.schedule import Schedule
from crformula.data.table import from_frame


def read(source, **keywords):
    """Read a table with a `ch` column, or a MARK file."""
    options = Options(**keywords)
    if isinstance(source, Captures):
        return source
    is_file = not isinstance(source, pd.DataFrame)
    if is_file:
        text = re.sub(r"(?s)/\*.*?\*/", "", open(source, encoding="latin-1").read())
        if ";" in text:
            ((name, labels),) = (options.groups or {"": [""]}).items()
            records = [part.split() for part in text.split(";") if part.strip()]
            rows = [
                [r[0], r[1 + g], label, *r[1 + len(labels) :]]
                for r in records
                for g, label in enumerate(labels)
            ]
            source = pd.DataFrame(rows, columns=["ch", "freq", name, *(options.covariates or [])])
            source = source[source.freq.astype(float) != 0].drop(columns="", errors="ignore")
        else:
            source = pd.read_csv(
                source, dtype=str, sep="," if "," in text or " " not in text and "\t" not in text else r"\s+"
            )
    table = from_frame(source)
    table.untyped = is_file
    history, counted = table.find(["ch"]), freq_column(table, options)
    codes, states = from_text(table.columns[history], table.origin, options)
    freq = frequencies(table, counted)
    schedule = Schedule.build(
        codes.shape[1], options.times, options.intervals, options.periods, options.time_unit
    )
    covariates, levels = animal_covariates(table, [history, counted])
    return Captures(
        _codes=codes,
        _freq=np.abs(freq),
        _lost=freq < 0,
        _states=states,
        _schedule=schedule,
        _origin=table.origin,
        _unknown=options.unknown,
        _covariates=covariates,
        _levels=levels,
        _varying=varying_covariates(covariates, schedule),
        _occasions=occasion_covariates(options.occasions, schedule)[0],
    )
