"""Where two coupled logistic patches are chaotic: a sweep of 40,000 cells that can be stopped and resumed.

Interrupt it and run it again: it carries on from its checkpoint, and draws the same picture.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import TwoSlopeNorm

import metapop as mp

model = mp.Metapopulation(mp.Logistic(3.9), mp.DispersalMatrix.equal(2, 0.1))
checkpoint = Path("sweep_exponents.checkpoint")
grid = {"r": np.linspace(3.4, 4.0, 200), "rate": np.linspace(0.0, 0.5, 200)}
result = mp.sweep(model, "lyapunov", over=grid, steps=2_000, k=1, rng=1, checkpoint=checkpoint)
mp.save(result, "sweep_exponents.zip")
checkpoint.unlink()

result = mp.load("sweep_exponents.zip")
print(result)
print(
    f"Chaotic by more than three standard errors: {np.mean(result.values > 3 * result.errors):.1%} of cells"
)

figure, ax = plt.subplots(figsize=(7, 5), layout="constrained")
shown = np.maximum(result.values.T, -0.7)  # a superstable orbit has exponent −∞
mesh = ax.pcolormesh(
    result.axes["r"], result.axes["rate"], shown, cmap="RdBu_r", norm=TwoSlopeNorm(0, -0.7, 0.7)
)
figure.colorbar(mesh, label="largest Lyapunov exponent (a generation)", extend="min")
ax.set(xlabel="growth rate r", ylabel="dispersal rate", title="Two logistic patches, one random start a cell")
figure.savefig("sweep_exponents.png", dpi=150)
