"""What `size` returns."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from ...analysis.presentation.html import notebook_html
from ...analysis.presentation.tables import Table

Status = Literal["found", "not monotone", "both work", "neither works"]


@dataclass(frozen=True)
class Trial:
    value: float
    works: bool
    """Whether every verdict was met at every seed."""
    reason: str | None
    """Why not."""
    unclear: bool = False
    """Whether it was only not shown to work."""


@dataclass(frozen=True)
class Sizing:
    key: str
    value: float | None
    """From here to the easy end, every value that was tried works. None without such an edge."""
    status: Status
    easy_end: Literal["low", "high"] | None
    seeds: list[int]
    trials: list[Trial]
    """In order of value."""

    def verdict(self) -> list[str]:
        """The result in plain sentences."""
        low, high = self.trials[0], self.trials[-1]
        ends = f"{low.value:g} and {high.value:g}"
        seeds = f"over {len(self.seeds)} seed{'s' * (len(self.seeds) > 1)}"
        if self.status == "both work":
            return [
                f"Every verdict is met at both {ends}, {seeds}. Widen the range to find an edge."
            ]
        if self.status == "neither works":
            reasons = (f"At {trial.value:g}: {trial.reason}" for trial in (low, high))
            return [f"No {self.key} that was tried between {ends} works.", *reasons]
        sentences = []
        if self.value is not None:
            trials = self.trials if self.easy_end == "high" else self.trials[::-1]
            beyond = trials[[trial.value for trial in trials].index(self.value) - 1]
            what = "number of plants" if self.key == "plants" else self.key
            edge = "least" if self.easy_end == "high" else "greatest"
            sentences = [
                f"The {edge} {what} at which every verdict is met, {seeds}, is {self.value:g}.",
                f"At {beyond.value:g}: {beyond.reason}",
            ]
            if beyond.unclear:
                sentences.append("So the true edge may lie further. A longer run would tell.")
        if self.status == "not monotone":
            working, failing = (
                ", ".join(f"{trial.value:g}" for trial in self.trials if trial.works is works)
                for works in (True, False)
            )
            sentences.append(
                f"The results are not monotone: it works at {working}, and not at {failing}."
            )
            if low.works or high.works:
                sentences[-1] += " Near an edge that may be chance, which more seeds would settle."
            else:
                inside = [trial.value for trial in self.trials if trial.works]
                sentences += [f"At {trial.value:g}: {trial.reason}" for trial in (low, high)]
                sentences.append(
                    f"For the least value search between {low.value:g} and {inside[0]:g}, and for "
                    f"the greatest between {inside[-1]:g} and {high.value:g}."
                )
        return sentences

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def _repr_html_(self) -> str:
        rows = [(f"{trial.value:g}", "yes" if trial.works else "no") for trial in self.trials]
        return notebook_html(self.verdict(), [Table((self.key, "works"), rows)])
