"""What formulas need to know of covariates, besides their values."""

from collections.abc import Mapping

from crformula.api.captures import Captures
from crformula.models.declaration.first_capture import covariate_inside
from crformula.models.declaration.variables import Source


def logical_variables(data: Captures, sources: Mapping[str, Source]) -> set[str]:
    """Those names in a formula that stand for columns of TRUE and FALSE."""
    columns = data._covariates | data._varying | data._occasions
    names = {spelled: covariate_inside(data, source.name) or source.name for spelled, source in sources.items()}
    return {spelled for spelled, name in names.items() if name in columns and columns[name].dtype == bool}
