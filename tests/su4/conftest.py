import numpy as np
import pytest

from gendicke import su4


@pytest.fixture
def rng():
    return np.random.default_rng(2012)


@pytest.fixture
def random_expansion(rng):
    return lambda Z: su4.Expansion(Z, {p.label: complex(*rng.normal(size=2)) for p in su4.basis(Z)})
