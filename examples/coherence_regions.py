"""Where coherence is impossible, possible and inevitable: Fig. 1 of Earn, Levin & Rohani (2000)."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Patch

import metapop as mp

COLOURS = {"impossible": "#56B4E9", "possible": "#F4F4F4", "inevitable": "#E69F00"}
rs = np.linspace(1, 4, 601)
alone = mp.Metapopulation(mp.Logistic(rs), mp.DispersalMatrix.equal(len(rs), 0))
orbits = alone.simulate(100, burn_in=1000, rng=1).states

figure, axes = plt.subplots(1, 2, figsize=(10, 4.6), sharey=True, layout="constrained")
for ax, name in zip(axes, ("equal", "ring"), strict=True):
    model = mp.Metapopulation(mp.Logistic(3), getattr(mp.DispersalMatrix, name)(10, 0.1))
    for r in rs:
        ranges = model.replace(r=r).coherence_ranges()
        colours = [COLOURS[verdict] for verdict in ranges.verdicts]
        ax.bar(r, ranges.high - ranges.low, rs[1] - rs[0], ranges.low, color=colours, antialiased=False)
    ax.plot(rs, orbits.T, ",", color="black", alpha=0.25)
    ax.set(xlabel="maximum fecundity r", title=f"10 patches, {name} coupling", xlim=(1, 4), ylim=(0, 1))
    print(name, "at r = 3.9:", model.replace(r=3.9).coherence_ranges().to_dict())
axes[0].set_ylabel("dispersal rate m (dots: density of an isolated patch)")
figure.legend(
    handles=[Patch(fc=c, ec="grey", label=v) for v, c in COLOURS.items()], loc="outside lower center", ncols=3
)
figure.savefig("coherence_regions.png", dpi=150)
