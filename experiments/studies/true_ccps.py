"""The infeasible estimator of the study `am2007`."""

from dataclasses import dataclass

import mpec_npl as mn


@dataclass(frozen=True, kw_only=True)
class FromTrueCCPs(mn.Estimator):
    """The two-step estimator whose first stage is the five-firm game's equilibrium at `rn`."""

    rn: float = 1.0

    def solve(self, task):
        ccp = mn.load("five_firm_entry", rn=self.rn).equilibrium()
        return mn.Fit(task.best_theta(ccp), ccp, "completed", 1)
