"""Where the three-cycles of two logistic patches are stable (Kendall & Fox 1998, Fig. 4)."""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

CYCLE = np.array([0.1494, 0.4880, 0.9594])  # of one patch at r = 3.84
COLOURS = {"fold": "C0", "period doubling": "C3"}

# The two edges of the out-of-phase region meet in a degenerate point, and need not be followed beyond it.
warnings.filterwarnings("ignore", "the curve is incomplete")
figure, axis = plt.subplots(figsize=(7.5, 5), layout="constrained")
model = mp.Metapopulation(mp.Logistic(3.84), mp.DispersalMatrix.ring(2, 0.0005))
for name, lag, line, reach in (("in-phase", 0, "--", 0.015), ("out-of-phase", 1, "-", 0.0095)):
    orbit = model.periodic_orbit(3, np.c_[CYCLE, np.roll(CYCLE, lag)])
    for found in model.bifurcations(orbit, r=(3.82, 3.88)):
        if min(found.unstable_before, found.unstable_after) > 0:
            continue
        curve = model.bifurcation_curve(found, r=(3.82, 3.9), rate=(0.0001, reach))
        bounding = curve.unstable_directions == 0
        r, rate = curve["r"][bounding], curve["rate"][bounding]
        axis.plot(rate, r, line, color=COLOURS[found.kind], label=f"{name}: {found.kind}")
        print(
            f"{name}: {found.kind} from r = {r[rate.argmin()]:.4f} to {r.max():.4f} at D = {rate.max():.4f}"
        )
axis.set(xlabel="dispersal rate D", ylabel="r", title="Stability of the three-cycles")
axis.legend(loc="center right")
figure.savefig("orbits_three_cycles.png", dpi=110)
