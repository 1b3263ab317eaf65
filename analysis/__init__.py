"""What can be said before a run and after it: the plan, the verdicts, and the report."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_exports

if TYPE_CHECKING:
    from .planning import Plan, PlantPlan, plan
    from .reporting.assembly import Report, report
    from .runs import Run, read_run
    from .summary import PlantSummary, Summary

__all__ = [
    "Plan",
    "PlantPlan",
    "PlantSummary",
    "Report",
    "Run",
    "Summary",
    "plan",
    "read_run",
    "report",
]
__getattr__ = lazy_exports(
    __name__,
    {
        "Plan": ".planning",
        "PlantPlan": ".planning",
        "PlantSummary": ".summary",
        "Report": ".reporting.assembly",
        "Run": ".runs",
        "Summary": ".summary",
        "plan": ".planning",
        "read_run": ".runs",
        "report": ".reporting.assembly",
    },
)
