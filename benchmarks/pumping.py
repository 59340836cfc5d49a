"""`pumped-steady` and its linewidth at every pump rate, by the default method and within 4 GB."""

import os
import time
import warnings

import numpy as np
from measure import Row, duration, gigabytes, isolated, peak_bytes

import gendicke as gd

LIMIT = 4  # GB


def _solved(Z, pump):
    """The answers are held to two exact relations, and any warning counts as a wrong answer.

    Pumping balances emission. And the linewidth is near 4 <J+J-> / S(0), as it is for a single line.
    """
    os.environ["GENDICKE_MEMORY_GB"] = str(LIMIT)
    atoms = gd.Atoms(Z)
    c_ops = [atoms.Jm / np.sqrt(Z), np.sqrt(pump) * atoms.each(gd.sigmap())]
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", gd.AccuracyWarning)
        began = time.perf_counter()
        state = gd.steadystate(0, c_ops, progress=False)
        between = time.perf_counter()
        light = gd.spectrum(0, [-1, 0, 1], c_ops, atoms.Jp, atoms.Jm, progress=False)
        width, ended = light.linewidth(), time.perf_counter()
        ground, power = gd.expect([Z / 2 - atoms.Jz, atoms.Jp * atoms.Jm], state)
    balanced = abs(power / Z / (pump * ground) - 1) < 1e-6
    correct = not warned and balanced and 0.1 < width * light.incoherent[1] / (4 * power) < 1.1
    errors = [f", error {own.stats['error']:.0e}" if "error" in own.stats else "" for own in (state, light)]
    said = f"{duration(between - began)} by {state.method}{errors[0]}; "
    said += f"linewidth {width:.7g} in {duration(ended - between)}{errors[1]}"
    return said, peak_bytes(), bool(correct)


def _row(Z, pump):
    said, peak, correct = isolated(_solved, Z, pump)
    label = f"`pumped-steady` with its linewidth, Z = {Z:,}, pumping {pump:.3g}"
    return Row(label, f"{said}; {gigabytes(peak)}", correct, f"under {LIMIT} GB", peak < LIMIT * 1e9)


def thresholds(quick):
    Z = 10**4 if quick else 10**5
    for pump in (3 / Z, 1.0) if quick else (1 / Z, 30 / Z, 0.5, 0.99, 1.0):
        yield _row(Z, pump)


def every_rate(quick):
    for Z in (10**3, 10**4) if quick else (10**3, 10**4, 3 * 10**4, 10**5):
        low = np.array([0.001, 0.03, 0.1, 0.3, 1, 2, 5, 10, 20, 40, 70, 100, 200]) / Z
        for pump in [*low, 0.5, 0.9, 0.95, 0.97, 0.99, 1, 1.01, 1.03, 1.1, 3]:
            yield _row(Z, float(pump))


SECTIONS = [thresholds]
LONG = [every_rate]
