"""What every part of racnet shares: scenarios, messages, random streams and physical models."""

from typing import TYPE_CHECKING

from .build import bypass_stale_libraries
from .errors import InfeasibleError, InputError, RunError
from .lazy import lazy_exports

if TYPE_CHECKING:
    from .readers.trace.inspection import inspect_trace
    from .scenario.loading import load_scenario
    from .scenario.schema import Scenario

bypass_stale_libraries()

__all__ = [
    "InfeasibleError",
    "InputError",
    "RunError",
    "Scenario",
    "inspect_trace",
    "load_scenario",
]
__getattr__ = lazy_exports(
    __name__,
    {
        "Scenario": ".scenario.schema",
        "inspect_trace": ".readers.trace.inspection",
        "load_scenario": ".scenario.loading",
    },
)
