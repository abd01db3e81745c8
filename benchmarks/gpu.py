"""`python -m benchmarks.gpu`: a step's launches and memory traffic on a GPU, counted under Triton's interpreter."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from spgg.algorithms import training
from spgg.inputs.grid import stack_from
from spgg.stacks import devices

SECTOR = 32  # bytes that a GPU's memory moves at once
L4_BYTES_A_SECOND = 300e9


@contextmanager
def interpreted() -> Iterator[None]:
    """Send CPU tensors down a GPU's path. TRITON_INTERPRET must be set before the kernels are imported."""
    with (
        mock.patch.object(devices, "compiled", lambda device: False),
        mock.patch.object(devices, "has_triton", lambda device: True),
    ):
        yield


class Counted(TorchDispatchMode):
    """Each sector that a launch reads or writes counts once: nothing is taken to stay in a cache between launches."""

    def __init__(self) -> None:
        super().__init__()
        self.launches: Counter[str] = Counter()
        self.bytes, self._in_kernel = 0, False

    def __torch_dispatch__(self, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        out = operation(*args, **kwargs or {})
        if not (self._in_kernel or operation.is_view or "empty" in str(operation) or "unsafe_view" in str(operation)):
            self.launches[str(operation)] += 1
            self.bytes += sum(own.nbytes for own in tree_leaves([args, out]) if isinstance(own, torch.Tensor))
        return out

    @contextmanager
    def with_kernels(self) -> Iterator[None]:
        from triton.runtime import interpreter

        sectors: dict[str, list[np.ndarray]] = {"read": [], "written": []}

        def spy(name: str, kinds: list[str], pointers: int, mask: int) -> Any:
            plain = getattr(interpreter.InterpreterBuilder, name)

            def access(*args: Any) -> Any:
                for kind in kinds:
                    sectors[kind].append(np.unique(args[pointers].data[args[mask].data.astype(bool)] // SECTOR))
                return plain(*args)

            return mock.patch.object(interpreter.InterpreterBuilder, name, access)

        def launch(executor: Any, *args: Any, **kwargs: Any) -> None:
            self._in_kernel = True
            plain_launch(executor, *args, **kwargs)
            self._in_kernel = False
            self.launches[executor.fn.__name__] += 1
            for touched in sectors.values():
                self.bytes += SECTOR * len(np.unique(np.concatenate(touched)))
                touched.clear()

        plain_launch = interpreter.GridExecutor.__call__
        with ExitStack() as undo:
            undo.enter_context(spy("create_masked_load", ["read"], 1, 2))
            undo.enter_context(spy("create_masked_store", ["written"], 1, 3))
            undo.enter_context(spy("create_atomic_rmw", ["read", "written"], 2, 4))
            undo.enter_context(mock.patch.object(interpreter.GridExecutor, "__call__", launch))
            undo.enter_context(self)
            yield


def count(size: int = 200, runs: int = 2) -> tuple[int, float]:
    """Launches, and bytes per agent, in one step of a mixed lattice."""
    with interpreted():
        algorithm: Any = training.build(stack_from({"size": size, "seeds": runs, "start": "random"}))
        algorithm.sample_and_learn(1)
        with (counted := Counted()).with_kernels():
            algorithm.sample_and_learn(1)
    return counted.launches.total(), counted.bytes / (runs * size**2)


if __name__ == "__main__":
    os.environ["TRITON_INTERPRET"] = "1"
    launches, traffic = count()
    print(f"A GPU step at L=200: {launches} launches for a whole stack, and {traffic:.1f} bytes per agent.")
    print(
        f"  At an L4's bandwidth that is at least {traffic * 200**2 / L4_BYTES_A_SECOND * 1e6:.1f} µs per run and step."
    )
