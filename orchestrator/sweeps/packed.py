"""A summary that takes a tenth of the memory, for a sweep that holds tens of thousands."""

import pickle
import zlib

from ...analysis.results.summary import PlantSummary
from ...analysis.runs import Summary


class PackedSummary(Summary):
    """Its plants are unpacked each time that they are asked for."""

    @property
    def plants(self) -> list[PlantSummary]:
        return pickle.loads(zlib.decompress(vars(self)["_packed"]))

    @plants.setter
    def plants(self, plants: list[PlantSummary]) -> None:
        vars(self)["_packed"] = zlib.compress(pickle.dumps(plants), 1)
