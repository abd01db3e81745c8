"""One step of Q-learning on any graph. `tests/reference.py` has the plain loop."""

import numpy as np

from spgg.kernels.jit import kernel


@kernel
def choose(tables: np.ndarray, last: np.ndarray, epsilon: float, random: np.ndarray, out: np.ndarray) -> None:
    """`tables` is [last strategy, action, agent]. The lowest random bit explores and breaks ties."""
    bound = np.uint32(round(epsilon * 2**31))
    dd, dc, cd, cc = tables[0, 0], tables[0, 1], tables[1, 0], tables[1, 1]
    for cell in range(last.size):
        after_defecting, after_cooperating = dc[cell] - dd[cell], cc[cell] - cd[cell]
        gain = after_cooperating if last[cell] else after_defecting
        tosses = (np.uint32(random[cell] >> 1) < bound) | (gain == 0)
        coin, greedy = np.uint8(random[cell] & 1), np.uint8(gain > 0)
        out[cell] = coin if tosses else greedy


@kernel
def update(
    tables: np.ndarray, last: np.ndarray, actions: np.ndarray, rewards: np.ndarray, alpha: float, gamma: float
) -> None:
    rate, discount = np.float32(alpha), np.float32(gamma)
    dd, dc, cd, cc = tables[0, 0], tables[0, 1], tables[1, 0], tables[1, 1]
    for cell in range(last.size):
        a, b, c, d = dd[cell], dc[cell], cd[cell], cc[cell]
        was, now = last[cell] != 0, actions[cell] != 0
        after_defecting, after_cooperating = a if a > b else b, c if c > d else d
        target = rewards[cell] + discount * (after_cooperating if now else after_defecting)
        # Masks in place of branches: every entry is rewritten, and three of the four do not change.
        dd[cell] = a + rate * np.float32(~was & ~now) * (target - a)
        dc[cell] = b + rate * np.float32(~was & now) * (target - b)
        cd[cell] = c + rate * np.float32(was & ~now) * (target - c)
        cc[cell] = d + rate * np.float32(was & now) * (target - d)
