"""The manual's tables, from the committed results."""

from pathlib import Path

import pandas as pd

from experiments.pages import markdown_table
from mpec_npl.report.wording import duration

RESULTS = Path(__file__).parents[1] / "results"
AM2000 = ("dynamic_program", "static_game", "prices", "investment")


def read(study, name="summary"):
    return pd.read_csv(RESULTS / study / f"{name}.csv").rename(
        columns=lambda column: column.removeprefix("argument.")
    )


def crosstab(frame, rows, columns, text):
    """`text(row)` by the values of two lists of keys, in their order of appearance."""
    cells = {
        (tuple(row[key] for key in rows), tuple(row[key] for key in columns)): text(row)
        for row in frame.to_dict("records")
    }
    down, across = (list(dict.fromkeys(side)) for side in zip(*cells, strict=True))

    def words(keys, values):
        return [
            value if isinstance(value, str) else f"{value:,g}" if key in rows
            else f"{value:,g} {key}" if key == "markets" else f"{key} {value:g}"
            for key, value in zip(keys, values, strict=True)
        ]  # fmt: skip

    return markdown_table(
        [*rows, *(", ".join(words(columns, values)) for values in across)],
        ([*words(rows, left), *(cells.get((left, top), "") for top in across)] for left in down),
    )


def beside(row, digits):
    """Ours, then the published figure in brackets. Bold marks a gap of over four errors."""
    ours = "none" if pd.isna(row["ours"]) else f"{row['ours']:.{digits}f}"
    text = f"{ours} [{row['published']:.{digits}f}]"
    return text if abs(row["z"]) <= 4 else f"**{text}**"


def tally(study):
    table = read(study, "comparison")
    two, three, four = ((table["z"].abs() <= errors).sum() for errors in (2, 3, 4))
    return (
        f"Of the {len(table)} published figures, {four} are within four errors of ours, {three} "
        f"within three, and {two} within two."
    )


def ks2012():
    table, summary = read("ks2012", "comparison"), read("ks2012")
    added = summary[summary["method"].isin(["MLE", "MPEC"])]
    added = added.melt(
        ["rn", "markets", "method", "parameter"], ["bias", "rmse"], "statistic", "ours"
    )
    second = pd.concat([table[table["table"] == "II"], added]).query("parameter == 'rn'")
    return {
        "ks2012_tally": tally("ks2012"),
        "ks2012_second": crosstab(
            second.sort_values(["rn"], kind="stable").sort_values(
                ["rn", "statistic"], kind="stable"
            ),
            ["rn", "statistic", "method"],
            ["markets"],
            lambda row: f"{row['ours']:.4f}" if pd.isna(row["published"]) else beside(row, 4),
        ),
        "ks2012_third": crosstab(
            table.query("table == 'III' and rn == 4"),
            ["method", "statistic"],
            ["iteration"],
            lambda row: beside(row, 3),
        ),
    }


def am2019():
    table, summary = read("am2019", "comparison"), read("am2019")
    added = summary[summary["method"].isin(["MLE", "MPEC"])].assign(subset="all")
    keys = ["rn", "markets", "method", "parameter", "subset"]
    added = added.melt(keys, ["mean", "sd"], "statistic", "ours")
    estimates = pd.concat([table, added]).query("parameter == 'rn'")
    return {
        "am2019_tally": tally("am2019"),
        "am2019_shares": crosstab(
            table.query("statistic == 'share'").sort_values("markets", kind="stable"),
            ["markets", "method", "subset"],
            ["rn"],
            lambda row: beside(row, 3),
        ),
        "am2019_estimates": crosstab(
            estimates.sort_values(["markets", "statistic"], kind="stable"),
            ["markets", "statistic", "method", "subset"],
            ["rn"],
            lambda row: f"{row['ours']:.3f}" if pd.isna(row["published"]) else beside(row, 3),
        ),
    }


def _mean_and_rate(row):
    return f"{row['mean']:.3f} ({row['sd']:.3f}), {row['convergence']:.1%}"


def duopoly():
    summary = read("duopoly").query("parameter == 'competition'")
    seeks_npl = summary["reaches_npl"].notna()
    roads, likelihoods = summary[seeks_npl], summary[~seeks_npl]
    return {
        "duopoly": crosstab(summary, ["method"], ["equilibrium"], _mean_and_rate),
        "saddles": crosstab(
            roads, ["method"], ["equilibrium"], lambda r: f"{r['reaches_npl']:.1%}"
        ),
        "maxima": crosstab(
            likelihoods, ["method"], ["equilibrium"], lambda r: f"{r['reaches_mle']:.1%}"
        ),
    }


def unstable_game():
    return {
        "unstable_game": crosstab(read("unstable_game"), ["method"], ["markets"], _mean_and_rate)
    }


def su_judd():
    summary = read("su_judd")
    return {
        "su_judd_estimates": crosstab(
            summary.query("method == 'nfxp'"),
            ["parameter"],
            ["beta"],
            lambda r: f"{r['mean']:.3f} ({r['sd']:.3f})",
        ),
        "su_judd": crosstab(
            summary.query("parameter == 'rc'"),
            ["method"],
            ["beta"],
            lambda r: (
                f"{r['reaches_mle']:.0%}, {r['iterations']:.1f}, {1e3 * r['median_seconds']:.0f} ms"
            ),
        ),
    }


def am2000():
    parts = []
    for model in AM2000:
        summary = read(f"am2000_{model}").drop_duplicates(["markets", "method"])
        parts.append(summary.assign(model=model.replace("_", " ")))

    def text(row):
        failed = f" ({1 - row['convergence']:.1%} failed)" if row["convergence"] < 1 else ""
        return f"{row['total_rmse']:.3f}{failed}"

    return {"am2000": crosstab(pd.concat(parts), ["model", "markets"], ["method"], text)}


def coverage():
    summary = read("coverage")
    return {
        "coverage": crosstab(
            summary, ["method"], ["rn", "parameter"], lambda r: f"{r['coverage']:.1%}"
        )
    }


def convergence():
    summary = read("convergence").drop_duplicates(["rn", "markets", "method"])
    return {
        "convergence": crosstab(
            summary, ["method", "markets"], ["rn"], lambda r: f"{r['convergence']:.0%}"
        )
    }


def families():
    summary = read("families").drop_duplicates(["game", "method"])
    summary["method"] = summary["method"].str.replace(r":max_iterations=\d+", "", regex=True)
    best = summary[summary["method"] == "mle"].set_index("game")["total_rmse"]

    def text(row):
        share = f" ({row['convergence']:.0%})" if row["convergence"] < 0.995 else ""
        ratio = row["total_rmse"] / best[row["game"]]
        return ("over 100" if ratio > 100 else f"{ratio:.2f}") + share

    return {"families": crosstab(summary, ["method"], ["game"], text)}


def types():
    summary = read("types")

    def text(row):
        return (
            f"{row['mean']:.3f} ({row['sd']:.3f}), {row['convergence']:.0%}, "
            f"{duration(row['median_seconds'])}"
        )

    covered = summary[summary["method"].isin(["spectral", "mle"])]
    covered = covered.assign(method=[f"{m}, rn {rn}" for m, rn in covered[["method", "rn"]].values])
    return {
        "types": crosstab(summary.query("parameter == 'rn'"), ["method"], ["rn"], text),
        "types_coverage": crosstab(
            covered, ["method"], ["parameter"], lambda r: f"{r['coverage']:.1%}"
        ),
    }


def am2007():
    published = pd.read_csv(RESULTS.with_name("published") / "am2007_table_iv.csv")
    summary = read("am2007").merge(published, on=["rn", "method", "parameter"])

    def text(row):
        theirs = f"{row['published_mean']:.3f} ({row['published_sd']:.3f})"
        return f"{row['mean']:.3f} ({row['sd']:.3f}) [{theirs}]"

    return {"am2007": crosstab(summary, ["method"], ["rn"], text)}


def every_block():
    """Markdown by marker."""
    blocks = {}
    papers = ks2012, am2019, am2007, duopoly, unstable_game, su_judd, am2000
    for study in (*papers, coverage, convergence, families, types):
        blocks |= study()
    return blocks
