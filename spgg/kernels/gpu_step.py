"""One step of a stack of square lattices in two Triton kernels. The plain version is `SquarePopulations.advance`.

All of it is integer arithmetic but one exact comparison, so it gives the CPU's dense step on any GPU.
"""

from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from spgg.model import codes, streams

BLOCK = 1024
_STATES, _CODES, _RINGS = map(tl.constexpr, (codes.STATES, codes.CODES, codes.RINGS))
_GAMMA, _FIRST, _SECOND = map(tl.constexpr, (streams.GAMMA, *streams.MULTIPLIERS))
_PER_STEP, _COARSE, _FINE = map(tl.constexpr, (streams.PER_STEP, streams.COARSE, streams.FINE))
_DOWN, _RIGHT, _WEIGHT = (tl.constexpr(tuple(column)) for column in codes.STENCIL.T.tolist())
_TAPS = tl.constexpr(len(codes.STENCIL))


@triton.jit
def _splitmix(key: tl.tensor, index: tl.tensor) -> Any:
    word = key + (tl.cast(index, tl.uint64) + 1) * tl.full((), _GAMMA, tl.uint64)
    word = (word ^ (word >> 30)) * tl.full((), _FIRST, tl.uint64)
    word = (word ^ (word >> 27)) * tl.full((), _SECOND, tl.uint64)
    return word ^ (word >> 31)


@triton.jit(do_not_specialize=["step"])
def draw(
    states: tl.tensor,
    probabilities: tl.tensor,
    keys: tl.tensor,
    actions: tl.tensor,
    agents: tl.tensor,
    step: tl.tensor,
    BLOCK: tl.constexpr,
) -> None:
    run, agent = tl.program_id(1).to(tl.int64), tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)
    key, inside = tl.load(keys + run).to(tl.uint64), agent < agents
    coarse, fine = _splitmix(key, step * _PER_STEP + _COARSE), _splitmix(key, step * _PER_STEP + _FINE)
    byte = (_splitmix(coarse, agent >> 3) >> ((agent & 7) * 8).to(tl.uint64)) & 255
    uniform = ((byte << 45) | (_splitmix(fine, agent) >> 19)).to(tl.float64)
    state = tl.load(states + run * agents + agent, inside, 0)
    cooperates = uniform < tl.load(probabilities + run * _STATES + state) * 9007199254740992.0
    tl.store(actions + run * agents + agent, cooperates.to(tl.uint8), inside)


@triton.jit
def _wrap(position: tl.tensor, size: tl.tensor) -> Any:
    return tl.where(position < 0, position + size, tl.where(position >= size, position - size, position))


@triton.jit
def count(states: tl.tensor, actions: tl.tensor, counts: tl.tensor, size: tl.tensor, BLOCK: tl.constexpr) -> None:
    run, agent = tl.program_id(1).to(tl.int64), tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)
    first, inside, row, column = run * size * size, agent < size * size, agent // size, agent % size
    code = tl.zeros((BLOCK,), tl.int32)
    for tap in tl.static_range(_TAPS):
        there = _wrap(row + _DOWN[tap], size) * size + _wrap(column + _RIGHT[tap], size)
        code += _WEIGHT[tap] * tl.load(actions + first + there, inside, 0).to(tl.int32)
    pair = tl.load(states + first + agent, inside, 0).to(tl.int32) * _CODES + code
    tl.store(states + first + agent, (code // _RINGS).to(tl.uint8), inside)
    # Most agents of a settled lattice fall into one of two bins, where one addition each would queue.
    own, last = counts + run * _STATES * _CODES, _STATES * _CODES - 1
    tl.atomic_add(own, tl.sum((inside & (pair == 0)).to(tl.int32)), sem="relaxed")
    tl.atomic_add(own + last, tl.sum((inside & (pair == last)).to(tl.int32)), sem="relaxed")
    tl.atomic_add(own + pair, 1, inside & (pair > 0) & (pair < last), sem="relaxed")


def advance(states: Tensor, size: int, probabilities: Tensor, keys: Tensor, step: int) -> Tensor:
    """Updates `states`, and returns counts [runs, state, next code]."""
    runs, agents = states.shape
    actions, blocks = torch.empty_like(states), (triton.cdiv(agents, BLOCK), runs)
    counts = torch.zeros(runs, codes.STATES, codes.CODES, dtype=torch.int32, device=states.device)
    draw[blocks](states, probabilities, keys, actions, agents, step, BLOCK)
    count[blocks](states, actions, counts, size, BLOCK)
    return counts
