"""The former names of `restarts`."""

from mpec_npl.estimators.restarts import best_fit as best_ascent
from mpec_npl.estimators.restarts import warm_point

__all__ = ["best_ascent", "warm_point"]
