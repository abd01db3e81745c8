"""Rough memory, time and disk per run. They size stacks, and never change a result."""

from spgg.model.catalogue import Engine
from spgg.stacks.stack import Stack

# What a worker holds before its first run: Python, PyTorch, RLlib and Numba.
WORKER_BYTES = 600 * 2**20


def extent(stack: Stack) -> tuple[int, int]:
    """Agents and edges, without building the graph."""
    settings, topology = stack.common, stack.common.topology
    if topology.is_lattice:
        return settings.size**2, settings.size**2 * len(topology.offsets) // 2
    if topology.generator:
        return settings.agents, int(settings.agents * settings.degree / 2)
    return stack.inputs[settings.graph].agents, len(stack.inputs[settings.graph].pairs)


def _weights(stack: Stack) -> int:
    return (stack.common.hidden + 9) * stack.common.hidden


def _rows(stack: Stack) -> int:
    """Distinct observations in a step."""
    return 2 * len(stack.common.topology.offsets) + 2 if stack.common.topology.is_lattice else 200


def _stored_steps(stack: Stack) -> int:
    return stack.common.steps // stack.keep_every + 70


def _has_script(stack: Stack) -> bool:
    return stack.common.algorithm_info.engine is Engine.USERS_RULE or (
        stack.term is not None and stack.term.is_generator
    )


def memory(stack: Stack, gpu: bool = False) -> tuple[int, int]:
    """Bytes that a stack needs once, and bytes for each of its runs."""
    settings, (agents, edges), whole = stack.common, extent(stack), stack.whole_lattice
    # Thinned runs are long, and their stacks stay small.
    once, each = 0, 0 if gpu else 200 * _stored_steps(stack) + 128 * settings.steps * (stack.keep_every > 1)
    each += 200 * agents * _has_script(stack)
    if not stack.is_square or _has_script(stack):
        once += 80 * agents + 40 * edges
    if settings.topology.generator:
        once, each = once + 400 * agents + 150 * edges, each + 32 * agents + 8 * edges
    if not settings.algorithm_info.uses_rllib:
        return once + agents * (64 if whole else 16), each + agents * settings.algorithm_info.agent_bytes
    rollout = min(settings.rollout, settings.steps)
    each += 48 * _weights(stack) + 16 * _rows(stack) * rollout * settings.hidden + 40_000
    if settings.sampler == "per-agent":
        return agents * (20_000 + 3000 * rollout), each
    by_agent = rollout if rollout > 1 or whole else 0
    if gpu:  # tensor code holds several int64 or float64 arrays per agent at once
        return 0, each + agents * (8 + 240 * by_agent) + 200_000
    own = 6 + 28 * by_agent if stack.is_square else 36 + 36 * by_agent
    return once + agents * (12 + 16 * by_agent + 48 * whole), each + agents * own


def seconds(stack: Stack) -> tuple[float, float]:
    """CPU time that a stack needs once, and time for each of its runs."""
    settings, (agents, edges), whole = stack.common, extent(stack), stack.whole_lattice
    drawing = 2e-6 * edges if settings.topology.generator else 0.0
    if not settings.algorithm_info.uses_rllib:
        slow = whole or settings.update_order == "sequential" or _has_script(stack)
        work = agents * (8 if slow else 1.5) + 5 * edges * (not stack.is_square)
        return 0.0, drawing + settings.steps * (1.5e-5 + work * 1e-9)
    if settings.sampler == "per-agent":
        return 0.0, settings.steps * agents * 5e-4
    work = agents * (10 if settings.rollout > 1 or whole else 0.1) + 2 * edges * (not stack.is_square)
    learning = settings.epochs * (6e-6 + 3e-10 * _rows(stack) * _weights(stack))
    return settings.steps * 4e-4 * settings.epochs, drawing + settings.steps * (learning + work * 1e-9)


def disk(stack: Stack) -> int:
    """Bytes stored for each run that keeps moving. One that settles compresses to less."""
    learns = stack.common.algorithm_info.has_shared_network
    return (18 if learns else 12) * _stored_steps(stack) + extent(stack)[0] // 2 + 4 * _weights(stack) * learns
