"""A plan as a whole: make all its sections, check that they hold together, and ask what fails."""

from solvers.plan._changes import add_section
from solvers.plan._evaluate import Evaluation, Finding, LinkLoad, evaluate
from solvers.plan._sections import plan_all
from solvers.plan._whatif import Impact, WhatIf, whatif

__all__ = [
    "Evaluation",
    "Finding",
    "Impact",
    "LinkLoad",
    "WhatIf",
    "add_section",
    "evaluate",
    "plan_all",
    "whatif",
]
