"""The papers' methods, and the parts that their offline rivals share with them."""

from unbunch.engine.forecast.papers.dwell import BOARDING_S, DWELL_S, LONGEST_DWELL_S
from unbunch.engine.forecast.papers.ls_svm import scaling, standardised
from unbunch.engine.forecast.papers.ls_svm_solver import kernel
from unbunch.engine.forecast.papers.residuals import FIRST_SPREAD_S

__all__ = ["BOARDING_S", "DWELL_S", "FIRST_SPREAD_S", "LONGEST_DWELL_S", "kernel", "scaling", "standardised"]
