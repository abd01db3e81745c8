"""Rough memory and time per run. They size stacks, and never change a result."""

from spgg.model.settings import Settings

# What a worker holds before its first run: Python, PyTorch, RLlib and Numba.
WORKER_BYTES = 600 * 2**20


def _weights(settings: Settings) -> int:
    return (settings.hidden + 9) * settings.hidden


def memory(settings: Settings, whole_lattice: bool, gpu: bool = False) -> tuple[int, int]:
    """Bytes that a stack needs once, and bytes for each of its runs."""
    agents, series = settings.size**2, 0 if gpu else 200 * settings.steps
    if not settings.method.has_policy:
        own = settings.method.agent_bytes
        return agents * (64 if whole_lattice else 16), agents * own + series
    rollout = min(settings.rollout, settings.steps)
    network = 48 * _weights(settings) + 160 * rollout * settings.hidden + 40_000
    if settings.sampler == "per-agent":
        return agents * (20_000 + 3000 * rollout), network + series
    by_agent = rollout if rollout > 1 or whole_lattice else 0
    if gpu:  # tensor code holds several int64 or float64 arrays per agent at once
        return 0, agents * (80 + 160 * by_agent) + network + 200_000
    return agents * (12 + 16 * by_agent + 48 * whole_lattice), agents * (6 + 28 * by_agent) + network + series


def seconds(settings: Settings, whole_lattice: bool) -> tuple[float, float]:
    """CPU time that a stack needs once, and time for each of its runs."""
    agents = settings.size**2
    if not settings.method.has_policy:
        each = 12 if whole_lattice or settings.update_order == "sequential" else 1.5
        return 0.0, settings.steps * (6e-6 + agents * each * 1e-9)
    if settings.sampler == "per-agent":
        return 0.0, settings.steps * agents * 5e-4
    each = 10 if settings.rollout > 1 or whole_lattice else 0.1
    learning = settings.epochs * (6e-6 + 3e-9 * _weights(settings))
    return settings.steps * 1e-3 * settings.epochs, settings.steps * (learning + agents * each * 1e-9)
