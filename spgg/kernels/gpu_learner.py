"""LMFPPO's network and update in Triton, with a block of threads for each run.

The plain versions are `tensor_forward`, `pooling.pool`, `LMFPPOLearner.compute_loss_for_module` and `StackedAdam`.
No sum crosses blocks, so a run repeats exactly and does not depend on its stack.
"""

from typing import Any

import triton
import triton.language as tl
from torch import Tensor

from spgg.kernels import advantages, network
from spgg.model import codes

TILE = 16  # the least that a product takes, and room for the ten states
WARPS = 8
_TILE, _STATES, _CODES, _RINGS, _GROUP = map(tl.constexpr, (TILE, codes.STATES, codes.CODES, codes.RINGS, codes.GROUP))
_OUTPUTS, _SPREAD_EPSILON, _ADAM_EPSILON = map(tl.constexpr, (network.OUTPUTS, advantages.EPSILON, network.EPSILON))
_BETA, _BETA_SQUARE = map(tl.constexpr, network.BETAS)


@triton.jit
def _tile(start: tl.tensor, rows: tl.tensor, columns: tl.tensor, ROWS: tl.constexpr, COLUMNS: tl.constexpr) -> Any:
    """The places of a matrix within a flat array, and which of them exist."""
    row, column = tl.arange(0, ROWS)[:, None], tl.arange(0, COLUMNS)[None, :]
    return start + row * columns + column, (row < rows) & (column < columns)


@triton.jit
def _load(
    flat: tl.tensor, start: tl.tensor, rows: tl.tensor, columns: tl.tensor, ROWS: tl.constexpr, COLUMNS: tl.constexpr
) -> Any:
    places, exist = _tile(start, rows, columns, ROWS, COLUMNS)
    return tl.load(flat + places, exist, 0.0)


@triton.jit
def _product(left: tl.tensor, right: tl.tensor) -> Any:
    return tl.dot(left, right, input_precision="ieee")


@triton.jit
def _layer(
    weights: tl.tensor,
    start: tl.tensor,
    values: tl.tensor,
    inputs: tl.tensor,
    outputs: tl.tensor,
    OUTPUTS: tl.constexpr,
) -> Any:
    """Its matrix, and its output before any ReLU."""
    matrix = _load(weights, start, inputs, outputs, values.shape[1], OUTPUTS)
    return matrix, _product(values, matrix) + _load(weights, start + inputs * outputs, 1, outputs, 1, OUTPUTS)


@triton.jit
def _relu(values: tl.tensor) -> Any:
    return tl.where(values < 0, 0.0, values)  # which keeps a NaN


@triton.jit
def outputs(
    weights: tl.tensor,
    seen: tl.tensor,
    out: tl.tensor,
    length: tl.tensor,
    rows: tl.tensor,
    features: tl.tensor,
    hidden: tl.tensor,
    WIDTH: tl.constexpr,
) -> None:
    """For the tile of rows that begins at `TILE` times the second program id."""
    run, first = tl.program_id(0).to(tl.int64), tl.program_id(1) * _TILE
    own, middle = weights + run * length, (features + 1) * hidden
    values = _load(seen, (run * rows + first) * features, rows - first, features, _TILE, _TILE)
    _, lower = _layer(own, 0, values, features, hidden, WIDTH)
    _, upper = _layer(own, middle, _relu(lower), hidden, hidden, WIDTH)
    _, top = _layer(own, middle + (hidden + 1) * hidden, _relu(upper), hidden, _OUTPUTS, _TILE)
    places, exist = _tile((run * rows + first) * _OUTPUTS, rows - first, _OUTPUTS, _TILE, _TILE)
    tl.store(out + places, top, exist)


@triton.jit
def pool(
    counts: tl.tensor, rewards: tl.tensor, old: tl.tensor, sums: tl.tensor, gamma: tl.float64, TEXTBOOK: tl.constexpr
) -> None:
    """`sums` gets each state's share, advantages above and below 0 by action, residual, and the mean square."""
    run, state, code = tl.program_id(0).to(tl.int64), tl.arange(0, _TILE), tl.arange(0, 256)
    agents = _load(counts, run * _STATES * _CODES, _STATES, _CODES, _TILE, 256).to(tl.float64)
    values = old + run * 2 * _STATES * _OUTPUTS + 2
    before = tl.load(values + state * _OUTPUTS, state < _STATES, 0.0).to(tl.float64)
    after = tl.load(values + (_STATES + code // _RINGS) * _OUTPUTS, code < _CODES, 0.0).to(tl.float64)
    paid = tl.load(rewards + run * _CODES + code, code < _CODES, 0.0)
    advantage = paid[None, :] + (gamma * after[None, :] - before[:, None])
    # Measuring from one of the advantages makes equal advantages cancel exactly.
    origin, total = tl.max(tl.where(agents > 0, advantage, -float("inf"))), tl.sum(agents)
    shift = tl.sum(agents * (advantage - origin)) / total
    centred = advantage - origin - shift
    square = tl.sum(agents * centred * centred)
    scale = tl.sqrt(square / (total - 1)) + _SPREAD_EPSILON
    weighted, share = agents * centred / (scale * total), tl.sum(agents, 1) / total
    residual, mean_square = tl.sum(weighted, 1), square / total / (scale * scale)
    if TEXTBOOK:
        residual = residual * scale + share * (origin + shift)
        mean_square = square / total + (origin + shift) * (origin + shift)
    own = sums + run * 7 * _TILE + state
    tl.store(own, share)
    for action in tl.static_range(2):
        taken = tl.where((code[None, :] >= _GROUP * _RINGS) == action, weighted, 0.0)
        tl.store(own + (1 + action) * _TILE, tl.sum(tl.where(taken > 0, taken, 0.0), 1))
        tl.store(own + (3 + action) * _TILE, tl.sum(tl.where(taken > 0, 0.0, taken), 1))
    tl.store(own + 5 * _TILE, residual)
    tl.store(own + 6 * _TILE, mean_square + 0 * share)


@triton.jit
def _column(matrix: tl.tensor, index: tl.tensor) -> Any:
    return tl.sum(tl.where(tl.arange(0, _TILE)[None, :] == index, matrix, 0.0), 1).to(tl.float64)


@triton.jit
def _log_chances(out: tl.tensor) -> Any:
    lead = _column(out, 1) - _column(out, 0)
    rest = tl.log(1 + tl.exp(-tl.abs(lead)))
    return tl.minimum(-lead, 0.0) - rest, tl.minimum(lead, 0.0) - rest


@triton.jit
def _action(own: tl.tensor, log_chance: tl.tensor, old: tl.tensor, weight: tl.tensor, clip: tl.tensor) -> Any:
    """One action's surrogate and entropy, and the loss's gradient at its log chance."""
    gain, loss, ratio, chance = (
        tl.load(own + _TILE),
        tl.load(own + 3 * _TILE),
        tl.exp(log_chance - old),
        tl.exp(log_chance),
    )
    surrogate = gain * tl.minimum(ratio, 1 + clip) + loss * tl.maximum(ratio, 1 - clip)
    by_ratio = tl.where(ratio <= 1 + clip, gain, 0.0) + tl.where(ratio >= 1 - clip, loss, 0.0)
    return surrogate, -chance * log_chance, weight * chance * (1 + log_chance) - by_ratio * ratio


@triton.jit
def _adam(
    weights: tl.tensor,
    means: tl.tensor,
    squares: tl.tensor,
    start: tl.tensor,
    rows: tl.tensor,
    columns: tl.tensor,
    gradient: tl.tensor,
    rate: tl.tensor,
    root: tl.tensor,
) -> None:
    places, exist = _tile(start, rows, columns, gradient.shape[0], gradient.shape[1])
    mean = _BETA * tl.load(means + places, exist, 0.0) + (1 - _BETA) * gradient
    square = _BETA_SQUARE * tl.load(squares + places, exist, 0.0) + (1 - _BETA_SQUARE) * gradient * gradient
    tl.store(means + places, mean, exist)
    tl.store(squares + places, square, exist)
    step = rate * mean / (tl.sqrt_rn(square) / root + _ADAM_EPSILON)
    tl.store(weights + places, tl.load(weights + places, exist, 0.0) - step, exist)


@triton.jit
def learn(
    weights: tl.tensor,
    moments: tl.tensor,
    seen: tl.tensor,
    old: tl.tensor,
    sums: tl.tensor,
    entropy_weights: tl.tensor,
    losses: tl.tensor,
    length: tl.tensor,
    features: tl.tensor,
    hidden: tl.tensor,
    clip: tl.tensor,
    value_weight: tl.tensor,
    max_norm: tl.tensor,
    rate: tl.tensor,
    root: tl.tensor,
    WIDTH: tl.constexpr,
) -> None:
    """One epoch: the forward pass, the loss, its gradient, the clipping and Adam's step."""
    run, runs, column = tl.program_id(0).to(tl.int64), tl.num_programs(0), tl.arange(0, _TILE)[None, :]
    flat, second, own = weights + run * length, (features + 1) * hidden, sums + run * 7 * _TILE + tl.arange(0, _TILE)
    third = second + (hidden + 1) * hidden
    values = _load(seen, run * 2 * _STATES * features, _STATES, features, _TILE, _TILE)
    _, lower = _layer(flat, 0, values, features, hidden, WIDTH)
    middle, upper = _layer(flat, second, _relu(lower), hidden, hidden, WIDTH)
    top, out = _layer(flat, third, _relu(upper), hidden, _OUTPUTS, _TILE)

    sampled, share = _load(old, run * 2 * _STATES * _OUTPUTS, _STATES, _OUTPUTS, _TILE, _TILE), tl.load(own)
    defect, cooperate = _log_chances(out)
    old_defect, old_cooperate = _log_chances(sampled)
    weight = tl.load(entropy_weights + run) * share
    surrogate_d, entropy_d, by_d = _action(own, defect, old_defect, weight, clip)
    surrogate_c, entropy_c, by_c = _action(own + _TILE, cooperate, old_cooperate, weight, clip)
    drift, residual = _column(out, 2) - _column(sampled, 2), tl.load(own + 5 * _TILE)
    tl.store(losses + run, -tl.sum(surrogate_d + surrogate_c))
    tl.store(losses + runs + run, tl.sum(drift * (share * drift - 2 * residual)) + tl.max(tl.load(own + 6 * _TILE)))
    tl.store(losses + 2 * runs + run, tl.sum(share * (entropy_d + entropy_c)))

    by_lead = (by_c * tl.exp(defect) - by_d * tl.exp(cooperate))[:, None]
    by_value = (2 * value_weight * (share * drift - residual))[:, None]
    errors = tl.where(column < 2, (2 * column - 1) * by_lead, tl.where(column == 2, by_value, 0.0)).to(tl.float32)
    upper_errors = tl.where(upper > 0, _product(errors, tl.trans(top)), 0.0)
    lower_errors = tl.where(lower > 0, _product(upper_errors, tl.trans(middle)), 0.0)
    matrix_1, bias_1 = _product(tl.trans(values), lower_errors), tl.sum(lower_errors, 0)[None, :]
    matrix_2, bias_2 = _product(tl.trans(_relu(lower)), upper_errors), tl.sum(upper_errors, 0)[None, :]
    matrix_3, bias_3 = _product(tl.trans(_relu(upper)), errors), tl.sum(errors, 0)[None, :]
    total = tl.sum(matrix_1 * matrix_1) + tl.sum(matrix_2 * matrix_2) + tl.sum(matrix_3 * matrix_3)
    total += tl.sum(bias_1 * bias_1) + tl.sum(bias_2 * bias_2) + tl.sum(bias_3 * bias_3)
    scale = tl.minimum(max_norm / (tl.sqrt_rn(total) + 1e-6), 1.0)

    tl.debug_barrier()  # every thread has read the old weights
    means, squares = moments + run * length, moments + (runs + run) * length
    _adam(flat, means, squares, 0, features, hidden, scale * matrix_1, rate, root)
    _adam(flat, means, squares, second - hidden, 1, hidden, scale * bias_1, rate, root)
    _adam(flat, means, squares, second, hidden, hidden, scale * matrix_2, rate, root)
    _adam(flat, means, squares, third - hidden, 1, hidden, scale * bias_2, rate, root)
    _adam(flat, means, squares, third, hidden, _OUTPUTS, scale * matrix_3, rate, root)
    _adam(flat, means, squares, length - _OUTPUTS, 1, _OUTPUTS, scale * bias_3, rate, root)


def _width(hidden: int) -> int:
    return max(triton.next_power_of_2(hidden), TILE)


def forward(weights: Tensor, observations: Tensor, hidden: int) -> Tensor:
    runs, rows, features = observations.shape
    out = observations.new_empty(runs, rows, network.OUTPUTS)
    sizes = weights.shape[1], rows, features, hidden, _width(hidden)
    outputs[runs, triton.cdiv(rows, TILE)](weights, observations, out, *sizes, num_warps=WARPS)
    return out


def update(learner: Any, seen: Tensor, counts: Tensor, rewards: Tensor) -> Tensor:
    """`seen` is [runs, before and after, state, features]. Returns the losses."""
    settings, adam, runs = learner.settings, learner.adam, len(seen)
    old = forward(adam.weights, seen.flatten(1, 2), settings.hidden)
    sums, losses = rewards.new_empty(runs, 7, TILE), rewards.new_empty(3, runs)
    pool[runs,](counts, rewards, old, sums, settings.gamma, settings.critic_target == "textbook", num_warps=WARPS)
    arrays = adam.weights, adam.moments, seen, old, sums, learner.entropy_weights, losses
    fixed = (
        adam.weights.shape[1],
        seen.shape[3],
        settings.hidden,
        settings.clip,
        settings.value_weight,
        settings.max_grad_norm,
    )
    for _ in range(settings.epochs):
        learn[runs,](*arrays, *fixed, *adam.next_rates(), _width(settings.hidden), num_warps=WARPS)
    return losses
