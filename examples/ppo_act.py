"""The curriculum of PPO-ACT, by the authors of LMFPPO-UBP (GitHub: geek12138/PPO-ACT).

    python examples/ppo_act.py            # --quick for a first look

It trains at r = 5, takes the first run that cooperates, and continues from that policy at lower r.
The authors report lasting cooperation from r = 4.0. Ours differs: none of ten runs still cooperates at r = 4.75 or
below, and all do at 5. We have not found why. The chosen policy may matter, and the other settings are spgg's defaults.
"""

import sys
from typing import Any

import tune_jobs

if __name__ == "__main__":
    quick = "--quick" in sys.argv
    common: dict[str, Any] = {"algorithm": "ppo", "own_group_weight": 2, "size": 30 if quick else 200, "seeds": 10}
    out = "results/ppo-act" + "-quick" * quick
    first = tune_jobs.sweep(f"{out}-first", r=5, steps=150 if quick else 1000, **common)
    chosen = first.runs.query("final_cooperation > 0.5")["run"].iloc[0]
    learner: dict[str, Any] = {"learning_rate": 0.01, "gamma": 0.96, "entropy": 0.001}
    steps = 150 if quick else 10_000
    tune_jobs.sweep(out, warm_start=f"{first.path}@run={chosen}", r="3:5:0.25", steps=steps, **learner, **common)
