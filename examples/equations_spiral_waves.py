"""Hosts and parasitoids that cannot persist in one patch do so on a lattice (Hassell, Comins & May 1991).

Dispersal is to the eight nearest cells, and those who cross the border are lost. The share of hosts that
disperse decides between spiral waves, spatial chaos and a fixed "crystal".
"""

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

SIDE = 50
local = mp.LocalMap.from_equations(
    {"H": "growth*H*escape", "P": "H*(1 - escape)"}, let={"escape": "exp(-P)"}, extinct="any", growth=2
)
start = np.zeros((SIDE, SIDE, 2))
start[2, 2] = 1.0, 1.0  # one occupied cell


def run(hosts: float, parasitoids: float) -> mp.results.Simulation:
    dispersal = [
        mp.DispersalMatrix.lattice((SIDE, SIDE), rate, periodic=False, neighbours=8, edges="absorb")
        for rate in (hosts, parasitoids)
    ]
    return mp.Metapopulation(local, dispersal).simulate(30, burn_in=2000, initial=start.reshape(-1, 2))


patterns = {"spirals": (1.0, 0.89), "chaos": (0.2, 0.89), "crystal": (0.05, 1.0)}
figure, axes = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
for ax, (name, rates) in zip(axes, patterns.items(), strict=True):
    mp.plot.snapshot(run(*rates), ax=ax).set_title(f"{name}: hosts {rates[0]}, parasitoids {rates[1]}")
figure.savefig("equations_spiral_waves.png", dpi=110)
mp.plot.animation(run(*patterns["spirals"])).save("equations_spiral_waves.gif", writer="pillow", dpi=60)
