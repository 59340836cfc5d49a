"""The models and the statistic that the tests of gd.mcsolve share."""

import math

import numpy as np

import gendicke as gd

TIMES = np.linspace(0, 2, 5)


def deviation(result, exact):
    """The largest distance of a mean from its exact value, in standard errors."""
    errors = np.array(result.std_error) + 1e-7 * (1 + np.abs(exact))
    return (np.abs(np.array(result.expect) - exact) / errors).max()


def workload(name, Z, emission=0.1, collective=1.0):
    """H, the initial state, the jumps and an observable of three standard models."""
    atoms = gd.Atoms(Z)
    c_ops = [math.sqrt(emission) * atoms.each(gd.sigmam()), math.sqrt(0.1) * atoms.each(gd.sigmaz() / 2)]
    if name == "tavis":
        mode = gd.Mode(Z + 1)
        H = (mode.a.dag() * atoms.Jm + mode.a * atoms.Jp) / math.sqrt(Z)
        state = gd.tensor(atoms.excited(), mode.fock(0))
        return H, state, [*c_ops, math.sqrt(collective / 2) * mode.a], [atoms.Jz, mode.n]
    H, state = (atoms.Jx, atoms.ground()) if name == "driven" else (0, atoms.excited())
    return H, state, [*c_ops, math.sqrt(collective / Z) * atoms.Jm], [atoms.Jz, atoms.J2]
