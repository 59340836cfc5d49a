"""Gaps, eigenvalues and spectra: against SciPy and against a Fourier sum, and at the largest sizes."""

import os

import numpy as np
from measure import Row, duration, gigabytes, isolated, peak_bytes, timed, times
from scipy.integrate import simpson
from scipy.sparse.linalg import eigs

import gendicke as gd

SM, SP, SZ = gd.sigmam(), gd.sigmap(), gd.sigmaz()
OMEGAS = np.linspace(-3, 3, 201)


def crystal(Z):
    atoms = gd.Atoms(Z)
    return gd.liouvillian(1.5 * atoms.Jx, [np.sqrt(2 / Z) * atoms.Jm], initial=atoms.ground())


def driven(Z, local=0.1):
    atoms = gd.Atoms(Z)
    noise = [np.sqrt(local) * atoms.each(one) for one in (SM, SZ / 2)]
    return gd.liouvillian(atoms.Jx, [atoms.Jm / np.sqrt(Z), *noise])


def pumped(Z, pump):
    atoms = gd.Atoms(Z)
    return gd.liouvillian(0, [atoms.Jm / np.sqrt(Z), np.sqrt(pump) * atoms.each(SP)])


def laser(Z):
    atoms, mode = gd.Atoms(Z), gd.Mode(Z + 12)
    H = (mode.a.dag() * atoms.Jm + mode.a * atoms.Jp) / np.sqrt(Z)
    return gd.liouvillian(H, [mode.a, np.sqrt(0.1) * atoms.each(SM), atoms.each(SP)])


def field(L):
    last = L.parts[-1]
    return last.a if isinstance(last, gd.Mode) else last.Jm


def emitted(L, omegas=OMEGAS):
    light = gd.spectrum(L, omegas, [], field(L).dag(), field(L), method="blocks", progress=False)
    light.linewidth()
    return light


def correlated(L, taus):
    return gd.correlation(L, None, taus, [], field(L).dag(), field(L), method="blocks", progress=False)


def once(function, *arguments):
    return timed(function, *arguments, budget=0)


def _compile():
    """Large matrices have kernels of their own, for real and for complex numbers."""
    for near in (0, 1j):
        crystal(200).eigenvalues(1, near=near, progress=False)
    emitted(crystal(20))


def eigenvalues(quick):
    Z, near = 60 if quick else 200, 1.1j
    _compile()
    matrix = crystal(Z).to_sparse().tocsc()
    theirs, values = once(lambda: eigs(matrix, 6, sigma=1e-3, return_eigenvectors=False))
    seconds, gap = once(lambda: crystal(Z).gap(progress=False))
    measured = f"{duration(seconds)}: {times(seconds / theirs)} the time of `eigs` told where to look"
    correct = bool(abs(gap + np.sort(values.real)[-2]) < 1e-10) and (quick or abs(Z * gap - 1.448554) < 1e-6)
    yield Row(f"The gap of `crystal`, Z = {Z}", measured, correct, "at most 2×", seconds <= 2 * theirs)

    theirs, (values, _) = once(lambda: eigs(matrix, 6, sigma=near))
    seconds, (ours, modes) = once(lambda: crystal(Z).eigenstates(6, near=near, progress=False))
    vectors = np.array(modes).T
    correct = np.allclose(np.abs(ours - near), np.sort(np.abs(values - near)), rtol=0, atol=1e-9)
    correct &= np.abs(matrix @ vectors - ours * vectors).max() < 1e-9
    measured = f"{duration(seconds)}: **{times(theirs / seconds)}** `eigs` ({duration(theirs)})"
    yield Row(f"Six modes of `crystal` near a point, Z = {Z}", measured, correct, "1×", seconds <= theirs)

    seconds, gap = timed(lambda: driven(40).gap(progress=False))
    yield Row("The gap of `driven`, Z = 40", duration(seconds), abs(gap - 0.1210613344) < 1e-9)


def _laser_by_fourier_sum(L, width):
    """Until the line has decayed by e⁻¹⁵."""
    taus = np.linspace(0, 30 / width, 2 * int(300 / width) + 1)
    return 2 * simpson(np.exp(-1j * np.outer(OMEGAS, taus)) * correlated(L, taus), x=taus).real


def _laser(Z):
    _compile()
    emitted(laser(10))
    seconds, light = once(emitted, laser(Z))
    theirs, values = once(_laser_by_fourier_sum, laser(Z), light.linewidth())
    correct = bool(np.abs(values - light.incoherent).max() < 1e-5 * values.max())
    measured = f"{duration(seconds)}: **{times(theirs / seconds)}** a Fourier sum ({duration(theirs)})"
    return Row(f"The spectrum of `laser-steady`, Z = {Z}", measured, correct, "2×", theirs >= 2 * seconds)


def _holds_the_power(L, light):
    """A single line's area is near that of a Lorentzian of its height and width, and at most the power."""
    power = gd.expect(field(L).dag() * field(L), gd.steadystate(L, method="blocks", progress=False))
    area = light.incoherent.max() * light.linewidth() / 4
    return bool(0.7 < area / power < 1.3)


def _pumped(Z, pump):
    seconds, light = once(emitted, pumped(Z, pump))
    return seconds, peak_bytes(), _holds_the_power(pumped(Z, pump), light), light.linewidth()


def spectra(quick):
    yield _laser(10 if quick else 20)
    for Z, pump in [] if quick else [(10**5, 1.0)]:
        seconds, peak, correct, width = isolated(_pumped, Z, pump)
        measured = f"{duration(seconds)}, {gigabytes(peak)}, width {width:.6g}"
        label = f"The linewidth of `pumped-steady` by blocks, Z = {Z:,}, pump {pump:g}"
        yield Row(label, measured, correct, "under 4 GB", peak < 4e9)


def _fluorescence(Z):
    """The sidebands lie where mean-field theory puts them, and mirror each other."""
    os.environ["GENDICKE_MEMORY_GB"] = "3"
    _compile()
    seconds, light = once(emitted, crystal(Z))
    side = light.incoherent[OMEGAS > 0.5]
    correct = abs(OMEGAS[OMEGAS > 0.5][side.argmax()] - np.sqrt(1.25)) < 0.03
    return (
        seconds,
        peak_bytes(),
        bool(correct and np.allclose(light.incoherent, light.incoherent[::-1], rtol=1e-6)),
    )


def _fluorescence_row(Z):
    seconds, peak, correct = isolated(_fluorescence, Z)
    label, measured = (
        f"The spectrum of resonance fluorescence, Z = {Z}",
        f"{duration(seconds)}, {gigabytes(peak)}",
    )
    return Row(label, measured, correct, "under 3 GB", peak < 3e9)


def fluorescence(quick):
    yield from map(_fluorescence_row, [] if quick else [400])


def largest(quick):
    yield _laser(30)
    yield from map(_fluorescence_row, [800, 1000, 1500])


SECTIONS = [eigenvalues, spectra, fluorescence]
LONG = [largest]
