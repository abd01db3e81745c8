"""`python -m analysis DIR`, the same as `spgg report DIR`."""

import argparse
import sys

import spgg


def main() -> None:
    parser = argparse.ArgumentParser("python -m analysis", description="Analyse a result folder again.")
    parser.add_argument("folder", metavar="DIR")
    folder = parser.parse_args().folder
    try:
        results = spgg.load(folder)
        from . import report, terminal

        print(terminal.describe(report.write(results)))
    except spgg.SpggError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
