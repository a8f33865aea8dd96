"""Our counterpart of each published figure, with the combined Monte Carlo standard error."""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[1] / "published"


def compare(fits):
    """A study's published table, with `ours`, the gap's standard error `mcse`, and `z`."""
    table = pd.read_csv(FOLDER / f"{fits.name}.csv")
    cells = {
        (cell.arguments["rn"], cell.markets): (cell, fits.frame[fits.frame["cell"] == k])
        for k, cell in enumerate(fits.cells)
    }
    select = {"ks2012": _ks2012, "am2019": _am2019}[fits.name]
    figures = [_figure(row, select(row, *cells[row.rn, row.markets])) for row in table.itertuples()]
    table[["ours", "mcse"]] = figures
    gap = table["ours"] - table["published"]
    # The papers print four decimals, and a gap within their rounding is none.
    return table.assign(z=(gap / table["mcse"]).where(~(gap.abs() <= 5e-5), 0.0))


def _figure(row, values):
    """A statistic and its error. The paper's own error is ours, scaled to its number of samples."""
    values = np.asarray(values, dtype=float)
    if len(values) < 2:
        return np.nan, np.nan
    scale = np.sqrt(1 / len(values) + 1 / row.samples)
    if row.statistic == "share":
        pooled = (values.sum() + row.published * row.samples) / (len(values) + row.samples)
        return values.mean(), np.sqrt(pooled * (1 - pooled)) * scale
    if row.statistic in ("bias", "mean"):
        return values.mean(), values.std(ddof=1) * scale
    squares = (values - values.mean() * (row.statistic == "sd")) ** 2
    root = np.sqrt(squares.mean())
    return root, squares.std(ddof=1) / (2 * root + 1e-300) * scale


def _ks2012(row, cell, frame):
    own = frame[frame["method"] == row.method]
    if row.table == "II":
        return own[f"theta.{row.parameter}"] - cell.truth[row.parameter]
    column = list(cell.truth).index(row.parameter)

    def after(k):
        # The paper counts the two-step estimate that RPM and q-NPL start from as an iteration.
        k = int(k) - (row.method in ("RPM", "q-NPL"))
        return np.array([trace[min(k, len(trace)) - 1, column] for trace in own["trace"]])

    if row.statistic == "rmse":
        return after(row.iteration) - cell.truth[row.parameter]
    return after(row.iteration + 1 + (row.statistic == "second difference")) - after(row.iteration)


def _am2019(row, cell, frame):
    frame = frame[frame["method"].isin(["NPL", "spectral algorithm", "spectral solver"])]
    own, solver = (
        frame[frame["method"] == label].set_index("replication")
        for label in (row.method, "spectral solver")
    )
    best = frame[frame["status"] == "converged"].groupby("replication")["pseudo_loglik"].max()
    radius = solver["radius"].reindex(own.index)
    # The paper's test of convergence looks at θ alone.
    converged = own["trace"].map(lambda t: len(t) > 1 and np.abs(t[-1] - t[-2]).max() < 1e-5)
    chosen = {
        "all": own["status"].notna(),
        "converged": converged,
        "solved": own["status"] == "converged",
        "stable": radius < 1,
        "unstable": radius >= 1,
        "stable and converged": (radius < 1) & converged,
        "unstable and converged": (radius >= 1) & converged,
        "reaches the NPL estimator": (own["pseudo_loglik"] - best.reindex(own.index)).abs() < 1e-5,
    }[row.subset]
    return chosen if row.statistic == "share" else own.loc[chosen, f"theta.{row.parameter}"]
