"""The out-of-phase orbits of unequal patches, at D = 0.1 (Kendall & Fox 1998, Fig. 13).

The lines are continued bifurcations of the two-cycle. The colours are what a start beside it settles on.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

import metapop as mp

COLOURS = {"2-cycle": "#c6dbef", "longer cycle": "#c7e9c0", "torus": "#fdd0a2", "chaos": "#dadaeb"}
MEANS, DIFFERENCES = (3.35, 3.85), (0.005, 0.28)


def patches(mean: float, difference: float) -> mp.Metapopulation:
    local = mp.Logistic([mean + difference / 2, mean - difference / 2])
    return mp.Metapopulation(local, mp.DispersalMatrix.ring(2, 0.1))


def settles_on(mean: float, difference: float) -> float:
    """The position in COLOURS, or NaN if the attractor is not out of phase."""
    found = patches(mean, difference).attractor([0.87, 0.48 + 0.25 * difference], steps=2_000, confirm=0)
    if found.correlation is None or found.correlation > -0.5:
        return np.nan
    return {"cycle": 0 if found.period == 2 else 1, "quasiperiodic": 2, "chaotic": 3}[found.kind]


figure, axis = plt.subplots(figsize=(9, 5.5), layout="constrained")
means, differences = np.linspace(*MEANS, 41), np.linspace(*DIFFERENCES, 19)
warnings.filterwarnings("ignore", "the orbit has not settled")  # cells on a boundary
warnings.filterwarnings("ignore", "the curve is incomplete")  # where two boundaries meet
kinds = [[settles_on(mean, difference) for difference in differences] for mean in means]
axis.pcolormesh(differences, means, kinds, cmap=ListedColormap(list(COLOURS.values())), vmin=-0.5, vmax=3.5)

for kind, difference, style in (
    ("fold", 0.1, "--"),
    ("period doubling", 0.1, "-"),
    ("neimark-sacker", 0.02, ":"),
):
    model = patches(3.65, difference)
    orbit = model.periodic_orbit(2, [0.87, 0.49])
    found = model.bifurcations(orbit, lambda mean, d=difference: patches(mean, d), MEANS, start=3.65)
    edge = next(b for b in found if b.kind == kind and 0 in (b.unstable_before, b.unstable_after))
    curve = model.bifurcation_curve(edge, patches, MEANS, DIFFERENCES, start=(edge.value, difference))
    mean, spread = curve.values[curve.unstable_directions == 0].T
    axis.plot(spread, mean, "k", linestyle=style, label=kind)
    print(
        f"{kind}: r = {edge.value:.4f} at dr = {difference}; dr from {spread.min():.3f} to {spread.max():.3f}"
    )
areas = [Patch(color=colour, label=name) for name, colour in COLOURS.items()]
axis.legend(handles=[*axis.lines, *areas], loc="lower right")
axis.set(xlabel="$r_1 - r_2$", ylabel="mean r", title="Out-of-phase attractors at D = 0.1")
figure.savefig("orbits_out_of_phase.png", dpi=110)
