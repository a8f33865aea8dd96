"""Stores written by hand, so that every statistic of them is known in advance."""

import json
import sqlite3
from contextlib import closing

import numpy as np

from mpec_npl.storage import plain
from mpec_npl.study.store import database as layout
from mpec_npl.study.store.records import TRACE_TYPE


def fit(*theta, status="converged", se=None, trace=(), **rest):
    """One fit. Without θ it has no estimate."""
    figures = {"loglik": -10.0, "pseudo_loglik": -10.0} if theta else {}
    row = {"status": status, "seconds": 1.0, "iterations": len(trace), **figures, **rest}
    return {**row, "theta": theta, "se": se or (), "trace": trace}


def write_store(folder, cells, truth=None, kinds=None, planned=None, name="study"):
    """`cells` maps each cell's label to each method's list of fits, from replication 1 on."""
    truth, kinds = truth or {"a": 0.0}, kinds or {}
    labels = dict.fromkeys(label for methods in cells.values() for label in methods)
    plan = {
        "name": name,
        "description": f"About {name}",
        "formulation": name,
        "seed": 0,
        "cells": [
            {"label": label, "varying": {"x": label}, "arguments": {"x": label}, "truth": truth}
            | {"markets": 100, "periods": 1}
            for label in cells
        ],
        "methods": [{"label": k, "kind": kinds.get(k, "other"), "description": k} for k in labels],
        "series": [],
    }
    folder.mkdir(parents=True, exist_ok=True)
    (folder / layout.FILE).unlink(missing_ok=True)
    with closing(sqlite3.connect(folder / layout.FILE)) as database, database:
        database.executescript(layout.SCHEMA)
        database.execute("INSERT INTO format VALUES (?, ?)", (layout.FORMAT, layout.VERSION))
        for cell, methods in enumerate(cells.values()):
            for label, fits in methods.items():
                at = len(plan["series"]) + 1
                series = {"id": at, "cell": cell, "method": label}
                plan["series"].append({**series, "replications": planned or len(fits)})
                rows = ((at, r, *_stored(row, truth)) for r, row in enumerate(fits, 1))
                database.executemany("INSERT INTO fits VALUES (?, ?, 1, ?, ?, NULL)", rows)
        provenance = {"started": "2000-01-01", "machine": {"system": name}}
        database.execute(
            "INSERT INTO runs VALUES (1, ?, ?)", (json.dumps(plan), json.dumps(provenance))
        )
    return folder


def _stored(row, truth):
    named = {key: dict(zip(truth, row[key], strict=False)) for key in ("theta", "se")}
    result = {key: value for key, value in row.items() if key != "trace"} | named
    return json.dumps(plain(result)), np.asarray(row["trace"], TRACE_TYPE).tobytes()
