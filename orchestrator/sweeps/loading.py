"""Makes recipes of a grid's combinations, a batch at a time, since all would not fit in memory."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from ...core.errors import InputError, RunError
from ..recording.code_bundle import gather
from .grid import Combination, Grid
from .recipe import Recipe

_PLANTS_IN_A_BATCH, _LEAST_BATCH = 1024, 4


class Loaded(NamedTuple):
    combination: Combination
    recipe: Recipe | InputError
    fingerprint: str | None
    """None without a recipe."""


class Loader:
    def __init__(self, grid: Grid) -> None:
        self._grid, self._code_of = grid, cache(gather)
        self._witness = self.load(grid.valid).fingerprint

    def load(self, combination: Combination) -> Loaded:
        if isinstance(scenario := combination.scenario, InputError):
            return Loaded(combination, scenario, None)
        recipe = Recipe.of(scenario, self._code_of)
        return Loaded(combination, recipe, recipe.fingerprint())

    def batches(self) -> Iterator[list[Loaded]]:
        batch, plants = list[Loaded](), 0
        for combination in self._grid.combinations:
            batch.append(loaded := self.load(combination))
            plants += len(loaded.recipe.scenario.plants) if isinstance(loaded.recipe, Recipe) else 8
            if plants >= _PLANTS_IN_A_BATCH and len(batch) >= _LEAST_BATCH:
                yield self._checked(batch)
                batch, plants = [], 0
        if batch:
            yield self._checked(batch)

    def _checked(self, batch: list[Loaded]) -> list[Loaded]:
        """The files are read anew for each batch, which may be hours after the first."""
        if self.load(self._grid.valid).fingerprint != self._witness:
            raise RunError(
                f"{self._grid.origin}, or a file that it names, has changed during the sweep; "
                "put it back as it was"
            )
        return batch
