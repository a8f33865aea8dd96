import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

import mpec_npl as mn

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(
            "the real data are not in ../shared/data; CONTRIBUTING.md says where to get them"
        )
    return folder


@pytest.fixture(scope="session")
def clubs(shared_data):
    folder = shared_data / "wholesale_clubs"
    problem = mn.load("entry_exit", beta=0.95, transition=folder / "ptrans.txt")
    columns = {"period": "year", "size": "pop", "lagged": "lactive"}
    return problem, problem.read(folder / "clubstore_county.csv", columns)


@pytest.fixture(scope="session")
def bus(shared_data):
    """Rust's group 4."""
    problem = mn.load("bus_engine")
    table = pd.read_csv(shared_data / "bus_engines" / "buses_90_states.csv")
    return problem, problem.read(table[table["group"] == 4])
