"""Statistics, figures and the report of a result folder.

`report.write` is the way in. It makes a `views.View` of the runs for one `outcomes.Outcome`, and the view derives the
tables with `summary`, `crossings`, `comparisons` and `drift`. `intervals` has the error bars, `structure` the measures
of clusters and inequality, `search` the threshold search, and `claims` the verdicts on the paper.

Imports within this package are relative, so that it also works beside a user's own `analysis.py`.
"""
