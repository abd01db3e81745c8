"""A named grid that can be run as a script."""

from tune_jobs.command_line import flags, running


class Study(flags.Preset):
    """A study to keep as a script. Its `main` takes the flags of `spgg run`, which override the grid.

    Args:
        name: The result folder is `results/NAME`.
        title: What the terminal calls it.
        grid: The settings by name, each with one value, a list or a range. It may hold `seeds`, and your functions.
        quick: What `--quick` changes, beside its usual 30×30 lattice, 150 steps and 6 seeds.
    """

    def main(self) -> None:
        """Run the study with the program's flags.

        Raises:
            SystemExit: With the code 2 for bad input, and 1 if runs failed, after a message.
        """
        running.main(None, self)
