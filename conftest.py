"""What every test and every docstring example can rely on."""

import matplotlib
import numpy as np
import pytest
import sympy
from hypothesis import HealthCheck, settings

import hdsym as hd

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# These import a framework, which the default test run does not need.
collect_ignore_glob = ["hdsym/reading/frameworks/*", "hdsym/teaching/notebooks"]


@pytest.fixture(autouse=True)
def usual_names(doctest_namespace):
    doctest_namespace.update(hd=hd, np=np, sympy=sympy)
    yield
    from matplotlib import pyplot

    pyplot.close("all")
