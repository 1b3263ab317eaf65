"""The air that a scenario names."""

from typing import TYPE_CHECKING

from numpy.random import Generator

from .base import Air
from .csma import RETRIES, Csma
from .pairwise import Pairwise
from .sinr import Sinr

if TYPE_CHECKING:
    from ..scenario.schema import Scenario


def make_air(scenario: "Scenario", rng: Generator) -> Air:
    medium, senders = scenario.medium, len(scenario.plants)
    if medium.air == "pairwise":
        return Pairwise(senders, rng)
    if medium.air == "sinr":
        return Sinr(senders, medium.decoding)
    return Csma(senders, medium.decoding, rng, scenario.run.slot_seconds, medium.acknowledges)


def most_attempts(scenario: "Scenario") -> int:
    """How often one packet may be sent in a slot."""
    return 1 + RETRIES if scenario.medium.air == "csma" and scenario.medium.acknowledges else 1
