"""The boundary time crystal: the Liouvillian's gap closes as 1/Z while its eigenvalues keep oscillating.

The model is H = Ω Jx with collective decay at the rate 2κ/Z, on j = Z/2. For Ω < κ the gap stays open. For
Ω > κ the slow eigenvalues line up in bands at multiples of √(Ω² - κ²), and their damping vanishes with Z.
"""

import matplotlib.pyplot as plt
import numpy as np

import gendicke as gd


def generator(Z, drive):
    atoms = gd.Atoms(Z)
    return gd.liouvillian(drive * atoms.Jx, [np.sqrt(2 / Z) * atoms.Jm], initial=atoms.ground())


figure, (plane, closing) = plt.subplots(1, 2, figsize=(9.5, 3.8), layout="constrained")
for Z, marker in [(16, "o"), (32, "x")]:
    values = generator(Z, 1.5).eigenvalues(16)
    plane.plot(values.real, values.imag, marker, fillstyle="none", label=f"Z = {Z}")
frequency = np.abs(values.imag[np.abs(values.imag) > 0.1][0])
print(f"slowest oscillation at {frequency:.4f} κ; mean field gives {np.sqrt(1.25):.4f} κ")
assert abs(frequency - np.sqrt(1.25)) < 0.02

sizes = np.array([8, 12, 16, 24, 32, 40])
exponents = {}
for drive in (0.5, 1.5):
    gaps = [generator(Z, drive).gap() for Z in sizes]
    exponents[drive] = np.log(gaps[-1] / gaps[-2]) / np.log(sizes[-1] / sizes[-2])
    print(f"Ω = {drive} κ: gap {gaps[-1]:.4f} κ at Z = {sizes[-1]}, going as Z^{exponents[drive]:.2f}")
    closing.loglog(sizes, gaps, "o-", label=f"Ω = {drive} κ")
assert abs(exponents[0.5]) < 0.1 and abs(exponents[1.5] + 1) < 0.1

plane.set(xlabel="Re λ / κ", ylabel="Im λ / κ", title="The 16 slowest eigenvalues at Ω = 1.5 κ")
plane.legend()
closing.set(xlabel="number of atoms Z", ylabel="gap / κ", title="The gap")
closing.set_xticks(sizes, labels=sizes)
closing.set_xticks([], minor=True)
closing.legend()
figure.suptitle("The boundary time crystal")
figure.savefig("time_crystal.png", dpi=110)
