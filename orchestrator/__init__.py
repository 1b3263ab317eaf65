"""Runs scenarios: over sockets, in one process, or by the hundred."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .fleet.faults import inject_fault
    from .fleet.up import up
    from .learning.factories import gym_env, parallel_env
    from .simulation import simulate
    from .studies.size import size
    from .studies.sweep import sweep

__all__ = ["gym_env", "inject_fault", "parallel_env", "simulate", "size", "sweep", "up"]
_MODULES = {
    "gym_env": ".learning.factories",
    "inject_fault": ".fleet.faults",
    "parallel_env": ".learning.factories",
    "simulate": ".simulation",
    "size": ".studies.size",
    "sweep": ".studies.sweep",
    "up": ".fleet.up",
}


def __getattr__(name: str) -> object:
    from ..core.lazy import lazy_exports  # only now: the command sees to Ctrl-C before core loads

    return lazy_exports(__name__, _MODULES)(name)
