"""Phrases that every tool uses for simulated results."""

from __future__ import annotations

from metapop._core.wording import counted, figure, percent
from metapop.planning.futures import Difference, Futures


def about(count: float) -> str:
    """A mean number of patches, with no more digits than it deserves."""
    return f"{count:,.0f}" if abs(count) >= 10 else figure(round(count, 2), digits=2)


def share(value: float) -> str:
    """A simulated chance, with no digits beyond what runs can show."""
    return "<0.1%" if 0 < value < 0.001 else percent(value)


def chance(risk: float, interval: tuple[float, float]) -> str:
    """A risk with its interval. A simulation never shows that a risk is 0 or 100%."""
    low, high = interval
    if risk == 0:
        return f"under {percent(high)} (it happened in no run)"
    if risk == 1:
        return f"over {percent(low)} (it happened in every run)"
    return f"{share(risk)} (95% interval {share(low)} to {share(high)})"


def points(change: float) -> str:
    """A change in a risk, in percentage points with its sign."""
    return ("+" if change >= 0.0005 else "") + percent(round(change, 3)).removesuffix("%")


def noise(change: Difference, shown: float) -> str:
    """``shown`` is the smallest change that the interval's digits can show."""
    if not change.clear:
        return "within the noise of the runs"
    if change.low < shown and change.high > -shown:  # sure on average over the rates, but not for all of them
        return "that the runs show on average, but that could be next to nothing"
    return "beyond the noise of the runs"


def risk_move(before: float, after: float, change: Difference, horizon: int) -> str:
    subject = f"The risk of losing the species within {counted(horizon, 'year')}"
    if before == after and before in (0, 1):
        return f"{subject} stays {'too small to measure' if before == 0 else 'near 100%'}."
    return (
        f"{subject} goes from {percent(before)} to {percent(after)}, a change {noise(change, 0.0005)} "
        f"(95% interval {points(change.low)} to {points(change.high)} points)."
    )


def occupancy_move(before: float, change: Difference) -> str:
    return (
        f"The patches occupied, on average over those years, go from {about(before)} to "
        f"{about(before + change.value)}, a change {noise(change, 0.005)} "
        f"(95% interval {about(change.low)} to {about(change.high)})."
    )


def run_notes(futures: Futures, replicates: int, *, background: bool = False) -> tuple[str, ...]:
    """What any simulated figure rests on. ``background`` is whether arrivals from outside were ever on."""
    start = "the given start" if futures.start is None else f"the survey of {futures.start:g}"
    if futures.start is None and futures.present.min() == 1:
        start = "a start with every patch occupied"
    said = [
        f"Chances come from {counted(replicates, 'run')} of {counted(futures.horizon, 'year')} from {start}, "
        f"with seed {futures.seed}. The habitat and the range of good and bad years are taken to stay the "
        "same.",
        "Intervals hold the uncertainty of the fitted rates, and the noise of the runs."
        if futures.uncertain
        else "The species' rates are taken as exact, so intervals hold only the noise of the runs.",
    ]
    if futures.has_background:
        what = (
            "The risk for the whole landscape and the patches' losses leave"
            if background
            else "These runs leave"
        )
        said.append(
            f"The surveys show arrivals from outside the map. {what} them out, since they would refill "
            "any landscape."
        )
    return tuple(said)
