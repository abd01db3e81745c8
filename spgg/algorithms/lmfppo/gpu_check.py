"""Before a process first uses its GPU, it takes a few steps there and on the CPU, and compares them."""

import warnings
from typing import Any

import numpy as np
import torch

LEAST_CAPABILITY = (8, 0)  # Triton's
# Small enough that no draw is likely to fall between the two devices' roundings of its chance.
_TRIAL = {"size": 13, "steps": 4, "seeds": 2, "start": "random", "epochs": 2}
_verdict: list[str | None] = []


def problem(config_class: Any) -> str | None:
    """Why the GPU must not be used, if so."""
    if not _verdict:
        _verdict.append(None)  # the comparison builds an algorithm, which asks again
        try:
            _verdict[0] = _unfit() or disagreement(config_class, "cuda")
        except Exception as error:  # from the driver, the compiler or the linker that Triton calls
            _verdict[0] = f"The GPU failed a trial: {type(error).__name__}: {str(error).strip().splitlines()[0][:200]}"
    return _verdict[0]


def _unfit() -> str | None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if not torch.cuda.is_available():  # which warns if the driver is too old
            usual = "Check the driver with nvidia-smi." if torch.version.cuda else "It was built without CUDA."
            return f"PyTorch cannot use the GPU. {str(caught[0].message).splitlines()[0][:300] if caught else usual}"
    if (found := torch.cuda.get_device_capability()) < LEAST_CAPABILITY:
        return f"The {torch.cuda.get_device_name()} has compute capability {found[0]}.{found[1]}, and spgg needs 8.0."
    return None


def disagreement(config_class: Any, device: str) -> str | None:
    records = []
    for own in ("cpu", device):
        algorithm = config_class().experiment(device=own, **_TRIAL).build_algo()
        algorithm.train()
        records.append(algorithm.history.series() | {"policy": np.array(algorithm.policies()["chances"])})
        algorithm.stop()
    for name, expected in records[0].items():
        if not np.allclose(records[1][name], expected, rtol=1e-3, atol=1e-3, equal_nan=True):
            return f"The GPU disagrees with the CPU about the {name} of a trial run."
    return None
