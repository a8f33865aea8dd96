"""The five-firm entry game of Aguirregabiria and Marcoux (2019, §6): 160 states.

Size is 1 to 5, and fixed costs fall from 1.9 by 0.1 a firm. All eight parameters are estimated.
Plain NPL is stable at rn = 1 and 2, and unstable at 2.4 and 4.
"""

import mpec_npl as mn


def formulation(
    rn: float = 2.0, rs: float = 1.0, ec: float = 1.0, beta: float = 0.95, firms: int = 5
) -> mn.Problem:
    return mn.load("entry_exit", firms=firms, beta=beta, rs=rs, rn=rn, ec=ec)
