"""What can be said before a run and after it: the plan, the verdicts, and the report."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_exports

if TYPE_CHECKING:
    from .planning.plan import PlantPlan
    from .plans import Plan, plan
    from .reporting.report import Report, figures, report
    from .results.summary import PlantSummary
    from .runs import Run, Summary, read_run

__all__ = [
    "Plan",
    "PlantPlan",
    "PlantSummary",
    "Report",
    "Run",
    "Summary",
    "figures",
    "plan",
    "read_run",
    "report",
]
__getattr__ = lazy_exports(
    __name__,
    {
        "Plan": ".plans",
        "PlantPlan": ".planning.plan",
        "PlantSummary": ".results.summary",
        "Report": ".reporting.report",
        "Run": ".runs",
        "Summary": ".runs",
        "figures": ".reporting.report",
        "plan": ".plans",
        "read_run": ".runs",
        "report": ".reporting.report",
    },
)
