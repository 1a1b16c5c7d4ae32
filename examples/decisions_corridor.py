"""The corridor that is best by capacity can shorten the population's life.

Two large meadows hold chaotic Ricker populations that rise and fall in turn, so each rescues the other. A
corridor between them triples the capacity, but brings their crashes together. A corridor to a small outlier
adds a tenth as much capacity, and lengthens the population's life. The landscape is synthetic.
"""

import matplotlib.pyplot as plt

import metapop as mp

land = mp.Landscape(
    [[0, 0], [2.4, 0], [-1.4, 1.6], [3.9, -1.5]],
    [10, 10, 2, 2],
    ids=["West", "East", "Fen", "Heath"],
    length_unit="km",
    area_unit="ha",
)
kernel = mp.Exponential(scale=1.0)
species = {"local": mp.Ricker(2.833), "rate": 0.1, "individuals": 3, "link_distance": 3, "rng": 1}

ranking = mp.rank_corridors(land, kernel, simulate=6, replicates=10_000, **species)
print(*ranking.findings, sep="\n")

lives = {}
for pair in (None, (ranking.a[0], ranking.b[0]), ranking.best):
    changed = land if pair is None else land.with_corridor(*pair)
    model = mp.compare_scenarios(land, changed, kernel, replicates=1, **species).after.model()
    name = "none" if pair is None else "–".join(pair)
    lives[name] = life = model.extinction_time(replicates=4_000, rng=2)
    print(f"corridor {name}: mean life {life.value:.0f} ({life.interval[0]:.0f} to {life.interval[1]:.0f})")

colours = ["0.45", "#D55E00", "#0072B2"]
figure, (plan, trade, bars) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
for ends, colour in (([ranking.a[0], ranking.b[0]], colours[1]), (list(ranking.best), colours[2])):
    plan.plot(*land.xy[land.index(ends)].T, color=colour, linewidth=3, zorder=0)
plan.scatter(*land.xy.T, s=90 * land.areas, color="0.8", edgecolor="0.3")
for name, xy in zip(land.ids, land.xy, strict=True):
    plan.annotate(name, xy, xytext=(0, 19), textcoords="offset points", ha="center")
plan.set(xlabel="x (km)", ylabel="y (km)", aspect="equal", title="Four meadows (synthetic)")
plan.margins(0.15, 0.5)

errors = [ranking.risk_change - ranking.risk_change_low, ranking.risk_change_high - ranking.risk_change]
trade.errorbar(ranking.capacity_gain, ranking.risk_change, errors, fmt="o", color="0.3", capsize=3)
for at, colour in ((0, colours[1]), (1, colours[2])):
    point = ranking.capacity_gain[at], ranking.risk_change[at]
    trade.plot(*point, "o", color=colour, zorder=3)
    label, shift = f"{ranking.a[at]}–{ranking.b[at]}", (8 if at else -8, 0)
    trade.annotate(label, point, xytext=shift, textcoords="offset points", ha="left" if at else "right")
trade.axhline(0, color="0.6", linewidth=0.8)
trade.set(xscale="log", xlabel="gain in capacity (ha²)", ylabel="change in risk within 100 generations")
trade.set_title("All six corridors, with 95% intervals")

halves = [life.interval[1] - life.value for life in lives.values()]
bars.bar(list(lives), [life.value for life in lives.values()], yerr=halves, color=colours, capsize=4)
bars.set(xlabel="corridor", ylabel="mean life (generations)", title="The population's life")
figure.savefig("decisions_corridor.png", dpi=130)
