"""How long a population lasts, and at which dispersal rate it lasts longest (Ben Zion, Yaari & Shnerb 2010).

Start at `lifetime`, which works `by_simulation`, `by_chain` or `by_splitting`.
"""
