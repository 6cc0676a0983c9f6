"""Figures of a method's convergence."""

from collections.abc import Iterator

import numpy as np

from tieline.output.reports.figures import Picture, canvas, logarithmic
from tieline.output.reports.wording import heading
from tieline.output.results.result import Result
from tieline.output.results.sweep_results import RhoSweepResult

_DRAWN_WORDS = ("residual", "gap", "overload", "move")
"""A column of the history is drawn if its name has one of these words."""


def convergence(result: Result) -> Iterator[Picture]:
    history = result.history
    shown = {
        name: values
        for name in history.columns
        if any(word in name for word in _DRAWN_WORDS)
        and len(values := history[name][np.isfinite(history[name]) & (history[name] > 0)])
    }
    if "search_gap" in shown:  # The residuals of all the search's nodes would hide it.
        shown = {"search_gap": shown["search_gap"]}
    if not shown:
        return
    figure, axes = canvas()
    for name, values in shown.items():
        axes.plot(values, label=heading(name), marker="." if len(values) < 60 else "")
    logarithmic(axes, "y")
    axes.set_xlabel("Round")
    axes.xaxis.get_major_locator().set_params(integer=True)
    figure.legend(loc="outside upper center", ncols=len(shown))
    caption = "The method's measures of convergence after each round. Zeros are left out."
    yield Picture(name="convergence", title="Convergence", caption=caption, figure=figure)


def rounds_against_rho(result: RhoSweepResult) -> Iterator[Picture]:
    figure, axes = canvas()
    runs = result.runs
    runs["rounds"] = runs["rounds"].clip(lower=1)
    for start, group in runs[runs.status == "converged"].groupby("initial_multiplier"):
        ordered = group.sort_values("rho")
        axes.plot(ordered.rho, ordered.rounds, marker="o", label=f"Starting multiplier {start:g}")
    for name, marker, group in (
        ("Not converged", "x", runs[runs.status != "converged"]),
        ("Stopped away from the optimum", "s", runs[runs.central_gap.astype(float).abs() > 1e-4]),
    ):
        if len(group):
            axes.plot(group.rho, group.rounds, marker, c="#b3261e", ms=11, mfc="none", label=name)
    logarithmic(axes, "x")
    logarithmic(axes, "y")
    axes.set(xlabel="rho", ylabel="Rounds")
    axes.legend()
    caption = "A run is away from the optimum if its cost differs by more than 0.01%."
    title = "Rounds against rho"
    yield Picture(name="rounds_against_rho", title=title, caption=caption, figure=figure)
