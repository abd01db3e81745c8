"""A named grid that can be run as a script."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Study:
    """`grid` has settings by name, each a value, a list or a range. `quick` overrides some for `--quick`."""

    name: str
    title: str
    grid: dict[str, Any]
    quick: dict[str, Any] = field(default_factory=dict)

    def values(self, quick: bool) -> dict[str, Any]:
        return self.grid | ({"size": 30, "steps": 150, "seeds": 6} | self.quick if quick else {})

    def main(self) -> None:
        """Run it with the flags of the command line, and exit."""
        from tune_jobs import cli

        cli.main(study=self)
