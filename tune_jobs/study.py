"""A named grid that can be run as a script."""

from tune_jobs.command_line import flags, running


class Study(flags.Preset):
    """`Study(name, title, grid, quick)`"""

    def main(self) -> None:
        """Run it with the flags of the command line, and exit."""
        running.main(None, self)
