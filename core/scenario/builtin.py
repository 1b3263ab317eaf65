"""The built-in scenarios, as the tables that a file would hold."""

from typing import Any

DEFAULT_FLEET_SIZE = 8

# Section VI of the paper.
_PAPER_PLANTS = ({"a_open": 1.1, "a_closed": 0.15}, {"a_open": 1.05, "a_closed": 0.1})
_PAPER_DECAY = 0.8


def paper() -> dict[str, Any]:
    return {
        "medium": {"exchange": "ideal", "energy": "fluid"},
        "policy": {"name": "paper"},
        "plants": [
            {**plant, "decay": _PAPER_DECAY, "battery": {"capacity": 20}} for plant in _PAPER_PLANTS
        ],
    }


def fleet(size: int) -> dict[str, Any]:
    """Return the paper's two plants in turn, sampled faster in a larger fleet so that it fits."""
    pace = min(1.0, 2 / size)
    plants = (_PAPER_PLANTS[index % 2] for index in range(size))
    return {
        "plants": [
            {
                "a_open": plant["a_open"] ** pace,
                "a_closed": plant["a_closed"],
                "decay": _PAPER_DECAY**pace,
                "harvest": {"model": "bernoulli", "mean": pace},
            }
            for plant in plants
        ]
    }
