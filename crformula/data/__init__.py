"""What a study is: histories, schedule and covariates, as plain records."""

from crformula.data.codes import MISSED, UNKNOWN, UNSAMPLED
from crformula.data.schedule import Schedule
from crformula.data.study import Study

__all__ = ["MISSED", "UNKNOWN", "UNSAMPLED", "Schedule", "Study"]
