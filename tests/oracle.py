"""The master equation on the full tensor-product space: slow, obvious, and sharing no code with gendicke."""

import functools
import itertools
import math

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply

SM = np.array([[0, 0], [1, 0]], dtype=complex)
SP = SM.T
SX, SY, SZ = SP + SM, -1j * (SP - SM), np.diag([1.0 + 0j, -1.0])


def kron(*factors):
    return functools.reduce(np.kron, factors)


def destroy(levels):
    return np.diag(np.sqrt(np.arange(1, levels)), 1).astype(complex)


def on_site(matrix, site, dims):
    """`matrix` on one factor of a space whose factors have the dimensions `dims`."""
    return kron(*(matrix if at == site else np.eye(size) for at, size in enumerate(dims)))


def each(matrix, n):
    return [on_site(matrix, site, [len(matrix)] * n) for site in range(n)]


def total(matrix, n):
    return sum(each(matrix, n))


def liouvillian(H, jumps):
    """The sparse generator on `rho.ravel()`."""
    H = sparse.csr_array(H)
    one = sparse.eye_array(H.shape[0])
    generator = -1j * (sparse.kron(H, one) - sparse.kron(one, H.T))
    for c in map(sparse.csr_array, jumps):
        decay = c.conj().T @ c
        generator += sparse.kron(c, c.conj()) - (sparse.kron(decay, one) + sparse.kron(one, decay.T)) / 2
    return sparse.csr_array(generator)


def evolve(H, jumps, rho, times):
    """The density matrices at `times`, for a constant model."""
    generator = liouvillian(H, jumps)
    states = [np.asarray(rho, dtype=complex)]
    for step in np.diff(times):
        states.append(expm_multiply(generator * step, states[-1].ravel()).reshape(rho.shape))
    return states


def evolve_driven(H, jumps, rho, times):
    """The same, for functions `H(t)` and `jumps(t)` that are smooth between the times."""

    def slope(t, flat):
        state, energy = flat.reshape(rho.shape), H(t)
        change = -1j * (energy @ state - state @ energy)
        for c in jumps(t):
            decay = c.conj().T @ c
            change += c @ state @ c.conj().T - (decay @ state + state @ decay) / 2
        return change.ravel()

    states = [np.asarray(rho, dtype=complex)]
    for span in itertools.pairwise(times):
        solution = solve_ivp(slope, span, states[-1].ravel(), method="DOP853", rtol=1e-11, atol=1e-13)
        states.append(solution.y[:, -1].reshape(rho.shape))
    return states


def expect(operator, states):
    return np.array([np.trace(operator @ state) for state in states])


def ptrace(rho, dims, kept):
    rest = [site for site in range(len(dims)) if site not in kept]
    order = [*kept, *rest]
    size = math.prod(dims[site] for site in kept)
    moved = rho.reshape(list(dims) * 2).transpose(order + [len(dims) + site for site in order])
    return np.einsum("arbr->ab", moved.reshape(size, -1, size, len(rho) // size))


def symmetrized(rho, n, levels=2):
    """The average over all permutations of the atoms."""
    tensor = rho.reshape([levels] * (2 * n))
    orders = list(itertools.permutations(range(n)))
    return sum(tensor.transpose([*p, *(n + site for site in p)]) for p in orders).reshape(rho.shape) / len(
        orders
    )


def random_matrix(rng, size):
    return (rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))) / np.sqrt(2 * size)


def random_density(rng, size):
    root = random_matrix(rng, size)
    return root @ root.conj().T / np.linalg.norm(root) ** 2


def random_symmetric_density(rng, n, levels=2):
    return symmetrized(random_density(rng, levels**n), n, levels)
