"""Statistics, figures and the report of a result folder.

Imports within this package are relative, so that it also works beside a user's own `analysis.py`.
"""
