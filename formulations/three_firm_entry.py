"""The three-firm entry game of Kasahara and Shimotsu (2012, §4): 24 states.

Size is 2, 6 or 10 and enters in logarithms. Only rs and rn are estimated. Plain NPL is stable at
rn = 1 and 2, and unstable at 4 and 6.
"""

import mpec_npl as mn


def formulation(rn: float = 2.0, rs: float = 1.0, beta: float = 0.96) -> mn.Problem:
    game = mn.load("entry_exit", firms=3, sizes=[2, 6, 10], log_size=True, beta=beta, rs=rs, rn=rn)
    return game.fix(fc1=1.0, fc2=0.9, fc3=0.8, ec=1.0)
