"""`spgg reproduce`: every study of the paper in one folder, and the runs that its claims need."""

from typing import Any

from spgg.inputs.grid import Grid
from tune_jobs import (
    algorithm_dynamics,
    algorithm_grid,
    analyses,
    entropy_grid,
    mean_field_grid,
    punishment_grid,
    start_dynamics,
    trial_statistics,
)

# In the paper's order, each with its own-group weights: 2 gives the printed numbers, and 1 is the equations.
STUDIES = [
    (entropy_grid.STUDY, [2]),
    (punishment_grid.STUDY, [1, 2]),
    (trial_statistics.STUDY, [1, 2]),
    (mean_field_grid.STUDY, [2]),
    (algorithm_dynamics.STUDY, [2]),
    (algorithm_grid.STUDY, [2]),
    (start_dynamics.STUDY, [2]),
]


def _section(name: str, title: str, grid: Grid) -> dict[str, Any]:
    return {
        "name": name,
        "title": title,
        "points": [p.id for p in grid.points],
        "seeds": [grid.seeds[0], grid.seeds[-1]],
    }


def plan(quick: bool) -> tuple[list[Grid], dict[str, Any]]:
    """The grids, and what the report needs to know of them. A section with no title is not shown."""
    grids = [Grid.of(study.values(quick) | {"own_group_weight": weights}) for study, weights in STUDIES]
    sections = [_section(study.name, study.title, grid) for (study, _), grid in zip(STUDIES, grids, strict=True)]
    extra = [] if quick else [Grid.of(values) for values in analyses.claims.grids()]
    sections += [_section("claims", "", grid) for grid in extra]
    return [*grids, *extra], {"reproduction": "quick" if quick else "full", "sections": sections}
