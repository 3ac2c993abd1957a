"""What a run says of its accuracy: the estimated error, and the goals with their bars."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from app.output.progress import Progress, duration
from app.output.report import Console

if TYPE_CHECKING:
    from app.case.case import Case
    from app.loops.accuracy import Accuracy
    from app.loops.refinement import Refinement

TOO_COARSE = 0.05
"""Above this estimated error, a run warns."""


def with_bar(value: float, error: float) -> str:
    """The value to the last digit of its bar, which has two."""
    if not (value and error):
        return f"{value:.7g} ± {error:.2g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return (
        f"{value:#.{min(max(digits, 1), 15)}g}".replace(".e", "e").rstrip(".") + f" ± {error:.2g}"
    )


def _percent(share: float) -> str:
    if share < 1e-8:
        return "under 0.000001%"
    return (
        "over 100%"
        if share > 1
        else f"about {float(f'{100 * share:.2g}'):f}".rstrip("0").rstrip(".") + "%"
    )


class Rounds(Progress):
    """A line for each round as it ends, in place of the count of steps."""

    def __init__(self, accuracy: Accuracy, console: Console) -> None:
        super().__init__(1, "round", False)
        self._accuracy, self._console, self._said = accuracy, console, len(accuracy.rounds)

    def note(self, text: str) -> None:
        self._console.say(f"round {self._said + 1}", text)

    def update(self, done: int, text: str = "") -> None:
        for row in self._accuracy.rounds[self._said :]:
            self._said += 1
            goals = (f"{name} {with_bar(row[name], bar)}" for name, bar in row["errors"].items())
            size = f"{row['cells']:,} cells, {row['unknowns']:,} unknowns"
            line = f"{size}, {duration(row['seconds'])}: {', '.join(goals)}"
            self._console.say(f"round {self._said}", line)


def summarise(simulation: Refinement, stopped_by: str | None, console: Console) -> dict[str, Any]:
    """The entries of summary.json, and the warnings that go with them. Collective."""
    if not (simulation.case.is_flow and simulation.steps_done):
        return {}
    (error, where), accuracy = simulation.estimated_error(), simulation.accuracy
    if accuracy and accuracy.rounds:
        console.warn([] if stopped_by else accuracy.remarks())
        return {"estimated_error": error} | accuracy.summary()
    if error > TOO_COARSE:
        cure = "give -tolerance 0.01 to refine it there"
        if not simulation.case.steady:
            cure = (
                "give more cells or a higher -degree, or take the mesh.vtu of a run with -steady "
                "-tolerance 0.01"
            )
        cause = f"the mesh does not resolve this flow: its estimated error is {_percent(error)}"
        console.warn([f"{cause}, and lies {where}; {cure}"])
    return {"estimated_error": error}


def add_scalars(simulation: Refinement, summary: dict[str, Any], console: Console) -> None:
    """Give each scalar its estimated error at the last step, and warn of it. Collective."""
    shares = simulation.scalar_errors()
    for scalar in simulation.case.scalars if simulation.steps_done else ():
        error = math.sqrt(simulation.comm.allreduce(float(shares[scalar.name].sum())))
        summary["scalars"][scalar.name]["estimated_error"] = error
        if error > TOO_COARSE and not (simulation.accuracy or scalar.enters_at_zero):
            where = simulation.estimate.where(shares[scalar.name])
            cure = "-tolerance 0.01" if simulation.case.steady else "more cells or a higher -degree"
            console.warn(
                [
                    f"the mesh does not resolve {scalar.name}: its estimated error is "
                    f"{_percent(error)} of its variation, and lies {where}; give {cure}"
                ]
            )


def conclude(case: Case, summary: dict[str, Any], console: Console) -> None:
    """The last lines of the closing report."""
    for name, found in summary.get("scalars", {}).items():
        if "estimated_error" in found:
            error = _percent(found["estimated_error"])
            console.say("accuracy", f"the estimated error of {name} is {error} of its variation")
    if goals := summary.get("accuracy"):
        for name, goal in goals.items():
            console.say("accuracy", f"{name} = {with_bar(goal['value'], goal['error'])}")
        console.say("accuracy", "the bar covers the discretisation, and not the geometry")
    elif "estimated_error" in summary:
        console.say(
            "accuracy",
            f"the estimated error of a flow rate, a drag or a pressure drop is "
            f"{_percent(summary['estimated_error'])}",
            "that covers the cells and their degrees, and not the geometry"
            + " or the time step" * (not case.steady),
        )
