"""Speed, as ratios to plain baselines in the same run. docs/performance.md has the figures."""
