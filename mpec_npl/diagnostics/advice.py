"""Which method to use, in plain words."""

import math

from mpec_npl.diagnostics.stability import Spectrum

# Plain NPL is advised only if it is stable in this share of the bootstrap draws ...
_SURE = 0.95
# ... and the NPL estimator, by any method, only if it keeps this share of the MLE's efficiency.
_EFFICIENT = 0.9


def advise(
    spectrum: Spectrum, rho: float, probability: float, fixed_points: int, efficiency: float
) -> tuple[str, str]:
    """A method's name, and the reasons.

    `rho` is the radius of the NPL mapping, the sample's if there is one. `probability` is that of
    its being below one, or NaN. `efficiency` is NPL's lowest over the parameters, or NaN.
    """
    if math.isnan(rho):
        method, text = "mle", "The stability of NPL is unknown."
    elif rho < 1 and not probability < _SURE:
        method, text = "npl", f"Plain NPL converges from nearby (radius {rho:.3f})."
    elif rho < 1:
        method = "spectral"
        text = (
            f"Plain NPL converges from nearby (radius {rho:.3f}), but in only {probability:.0%} of "
            "the bootstrap draws, and keeping only the samples in which it converges biases it. "
            "spectral finds the NPL estimate either way."
        )
    elif (spectrum.npl.real > 1).any():
        method = "mle"
        text = (
            f"Plain NPL moves away from the right fixed point (radius {rho:.3f}), and may converge "
            "to a wrong one. An eigenvalue has a real part above one, so damping does not help: "
            "the NPL estimate needs newton-npl."
        )
    else:
        method = "spectral"
        repairs = "spectral or npl-lambda" if spectrum.rho_npl_lambda < 1 else "spectral"
        text = (
            f"Plain NPL cannot converge to the NPL estimate (radius {rho:.3f}), which needs "
            f"{repairs}."
        )
    if fixed_points > 1:
        method = "mle"
        text += (
            f" The sample has at least {fixed_points} NPL fixed points, so convergence proves "
            "nothing: use several starts, and check an NPL estimate with verify."
        )
    if efficiency < _EFFICIENT:
        method = "mle"
        text += f" The MLE's standard errors are up to {1 - efficiency**0.5:.0%} below NPL's."
    elif method != "mle" and not math.isnan(efficiency):
        text += " The MLE is hardly more precise."
    return method, f"Use {method}. {text}"
