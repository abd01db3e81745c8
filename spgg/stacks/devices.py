"""Which code runs on a device."""

from typing import Any

import torch

from spgg.stacks.graph_populations import GraphPopulations
from spgg.stacks.populations import Populations
from spgg.stacks.square_populations import CompiledSquarePopulations, FusedSquarePopulations, SquarePopulations
from spgg.stacks.stack import Stack

_CPU = torch.device("cpu")  # quicker to compare than a device's type
MOST_FUSED_WIDTH = 64  # a wider network would not fit a block's registers


def compiled(device: torch.device) -> bool:
    """CPUs use the Numba kernels."""
    return device == _CPU or device.type == "cpu"


def has_triton(device: torch.device) -> bool:
    """GPUs use the Triton kernels. Whatever neither serves takes the plain tensor code."""
    return device.type == "cuda"


def fused(device: torch.device, stack: Stack) -> bool:
    """Whether Triton runs the network too."""
    return has_triton(device) and stack.common.hidden <= MOST_FUSED_WIDTH and stack.common.rollout == 1


def gpu_kernels() -> Any:
    from spgg.kernels import gpu_learner  # late: a CPU build of PyTorch has no Triton

    return gpu_learner


def populations(stack: Stack, device: torch.device) -> Populations:
    if not stack.is_square:
        return GraphPopulations(stack)
    if has_triton(device):
        return FusedSquarePopulations(stack, device)
    return (CompiledSquarePopulations if compiled(device) else SquarePopulations)(stack, device)
