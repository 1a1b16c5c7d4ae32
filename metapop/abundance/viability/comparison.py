"""Two plans, compared run by run."""

from __future__ import annotations

from metapop._core import intervals
from metapop._core.checks import Bools, Floats
from metapop._core.result import RandomResult, result
from metapop._core.wording import figure, percent


@result
class ViabilityComparison(RandomResult):
    """What a plan changes, against a baseline that met the same years and catastrophes.

    Attributes
    ----------
    value, interval
        The plan's risk less the baseline's, so a plan that helps is below 0; and its 95% interval.
    risk, baseline_risk : float
    saved, lost : int
        The runs that fell to the threshold only in the baseline, and only under the plan.
    minimum_change, minimum_change_interval
        The same for the expected minimum abundance, where a plan that helps is above 0.
    verdict : str
        "lower", "higher" or "unclear": what the interval says of the plan's risk.
    """

    value: float
    interval: tuple[float, float]
    risk: float
    baseline_risk: float
    saved: int
    lost: int
    minimum_change: float
    minimum_change_interval: tuple[float, float]
    verdict: str

    @property
    def findings(self) -> tuple[str, ...]:
        """The comparison in sentences."""
        effect = {
            "lower": "lowers the risk",
            "higher": "raises the risk",
            "unclear": "has no clear effect on the risk",
        }
        low, high = (f"{100 * end:+.1f}" for end in self.interval)
        least, most = map(figure, self.minimum_change_interval)
        return (
            f"The plan {effect[self.verdict]}: {percent(self.risk)} with it and "
            f"{percent(self.baseline_risk)} "
            f"without (95% interval of the change: {low} to {high} percentage points).",
            f"It changes the expected minimum by {figure(self.minimum_change)} ({least} to {most}).",
        )


def compare_runs(
    fell: Bools, baseline_fell: Bools, gains: Floats, seed: int, exact: bool
) -> ViabilityComparison:
    """``gains`` holds the change in each run's minimum. With ``exact``, neither plan has any randomness."""
    saved, lost, runs = int((baseline_fell & ~fell).sum()), int((fell & ~baseline_fell).sum()), len(fell)
    value = (lost - saved) / runs
    low, high = (value, value) if exact else intervals.paired_risks(baseline_fell, fell)[3:].tolist()
    gain, _, gain_interval = intervals.mean(gains)
    return ViabilityComparison(
        value=value,
        interval=(low, high),
        risk=float(fell.mean()),
        baseline_risk=float(baseline_fell.mean()),
        saved=saved,
        lost=lost,
        minimum_change=gain,
        minimum_change_interval=(gain, gain) if exact else gain_interval,
        verdict="lower" if high < 0 else "higher" if low > 0 else "unclear",
        seed=seed,
    )
