"""The result folder. docs/results.md describes the format."""
