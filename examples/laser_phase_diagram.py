"""The phase diagram of a superradiant laser, from a sweep of steady states over pump and coupling.

Atoms decay on their own at the rate γ = 1, are pumped at w, and emit together into a bad cavity at Γ. They
lase where the gain beats the dipoles' damping, ZΓ (w - γ) / (w + γ) > w + γ: there must be inversion, but
too much pump destroys the coherence again. Inside that region the atoms' dipoles lock, and the light's
g2(0) falls from the thermal value 2 towards 1.
"""

import matplotlib.pyplot as plt
import numpy as np

import gendicke as gd

Z = 30
atoms = gd.Atoms(Z)


def laser(coupling, pump):
    """`coupling` is ZΓ."""
    c_ops = [
        np.sqrt(coupling / Z) * atoms.Jm,
        atoms.each(gd.sigmam()),
        np.sqrt(pump) * atoms.each(gd.sigmap()),
    ]
    state = gd.steadystate(None, c_ops)
    intensity = gd.expect(atoms.Jp * atoms.Jm, state)
    return {
        "correlation": (intensity - Z / 2 - gd.expect(atoms.Jz, state)) / (Z * (Z - 1)),
        "g2": gd.expect(atoms.Jp**2 * atoms.Jm**2, state) / intensity**2,
    }


scan = gd.sweep(laser, {"coupling": np.geomspace(2, 200, 7), "pump": 100 * 2.0 ** np.arange(-7, 3)})

best = scan.isel(scan["correlation"].argmax(...))
weak = scan.isel(coupling=0, pump=-1)
print(
    f"strongest correlation {best['correlation']:.3f} (mean field: at most 1/8), with g2 = {best['g2']:.2f},"
)
print(f"at ZΓ = {best['coupling']:.0f} and w = {best['pump']:.0f} (mean field: ZΓ/2)")
print(f"far outside: g2 = {weak['g2']:.3f} (independent atoms: {2 - 2 / Z:.3f})")
assert 0.09 < best["correlation"] < 0.125
assert best["g2"] < 1.4
assert np.isclose(best["pump"], best["coupling"] / 2)
assert abs(weak["g2"] - (2 - 2 / Z)) < 0.02

pumps = np.geomspace(1.01, 300, 300)
figure, axes = plt.subplots(1, 2, figsize=(9.5, 3.8), layout="constrained", sharey=True)
panels = [
    ("correlation", r"$\langle\sigma_1^+\sigma_2^-\rangle$", "viridis"),
    ("g2", "$g^{(2)}(0)$", "magma_r"),
]
for axis, (name, label, colours) in zip(axes, panels, strict=True):
    scan[name].plot(
        ax=axis, xscale="log", yscale="log", cmap=colours, center=False, cbar_kwargs={"label": label}
    )
    axis.plot(pumps, (pumps + 1) ** 2 / (pumps - 1), "--", color="tomato", scalex=False, scaley=False)
    axis.set(xlabel="pump w / γ", ylabel="")
axes[0].set_ylabel("collective decay ZΓ / γ")
figure.suptitle(f"Superradiant laser of {Z} atoms (dashed: mean-field threshold)")
figure.savefig("laser_phase_diagram.png", dpi=110)
