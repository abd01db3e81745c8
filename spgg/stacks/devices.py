"""Which code runs on a device."""

import torch


def compiled(device: torch.device) -> bool:
    """CPUs use the compiled kernels, and every other device their tensor twins."""
    return device.type == "cpu"
