"""What formulas need to know of covariates, besides their values."""

from collections.abc import Mapping

from crformula.data.study import Study
from crformula.declaration.first_capture import covariate_inside
from crformula.declaration.variables import Source


def logical_variables(study: Study, sources: Mapping[str, Source]) -> set[str]:
    """Those names in a formula that stand for columns of TRUE and FALSE."""
    if all(source.built_in for source in sources.values()):
        return set()
    columns = study.covariates | study.varying | study.occasions
    columns |= {name: keyed.values for name, keyed in study.keyed.items()}
    names = {spelled: covariate_inside(study, source.name) or source.name for spelled, source in sources.items()}
    return {spelled for spelled, name in names.items() if name in columns and columns[name].dtype == bool}
