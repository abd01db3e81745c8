"""The GPU path, as far as it can be checked without one. The last test needs one."""

import warnings

import numpy as np
import pytest
import torch

from spgg import LMFPPO, LMFPPOConfig
from spgg.algorithms import training
from spgg.algorithms.lmfppo import gpu_check
from spgg.algorithms.lmfppo.module import LMFPPOModule
from spgg.stacks.stack import Stack
from spgg.worker import training as worker
from tests import terms
from tests.helpers import finish, stack_of, trained

CASES = [{}, {"rollout": 3, "epochs": 2}, {"reward": terms.bonus, "punishment_cost": 0.1}]


@pytest.mark.parametrize("settings", CASES)
def test_tensor_code_follows_the_compiled_kernels(settings, tensor_code):
    compiled = trained(size=12, seeds=3, **settings).history.series()
    tensor_code()
    for name, values in trained(size=12, seeds=3, **settings).history.series().items():
        np.testing.assert_allclose(values, compiled[name], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("settings", CASES)
def test_no_step_leaves_the_device(settings, monkeypatch):
    """Meta tensors have no values: any copy to the host raises, and so does mixing in a CPU tensor."""
    monkeypatch.setattr(LMFPPOModule, "get_state", lambda *args, **kwargs: {})  # RLlib reads it once, to build
    monkeypatch.setattr(Stack, "keeps", lambda self, step: False)  # a snapshot is a copy
    algorithm = training.build(stack_of(seeds=3, **settings), "meta")
    for _ in range(3):
        rollout, losses = algorithm.sample_and_learn(algorithm.stack.common.rollout)
    adam = algorithm.learner.adam
    held = [
        *(own for name, own in rollout.columns().items() if name not in ("weights", "lengths")),
        losses,
        adam.weights,
        adam.moments,
        algorithm.lattice.populations.states,
    ]
    assert {tensor.device.type for tensor in held} == {"meta"}
    with pytest.raises(NotImplementedError, match="meta"):
        algorithm.train()  # records its steps, which is the one copy


def test_stacks_are_cut_to_the_devices_memory():
    stack = stack_of(size=200, seeds=500)
    parts = worker.parts(stack, 2**28)
    assert 1 < len(parts) < len(worker.parts(stack, 2**26)) and not worker.parts(stack_of(size=10_000), 2**29)
    assert tuple(run for part in parts for run in part.runs) == stack.runs


def old_driver():
    warnings.warn("The NVIDIA driver on your system is too old", stacklevel=1)
    return False


@pytest.mark.parametrize(
    ("available", "capability", "trial", "message"),
    [
        (old_driver, (8, 9), None, "driver on your system is too old"),
        (lambda: True, (7, 5), None, "T4 has compute capability 7.5"),
        (lambda: True, (8, 9), lambda *args: 1 / 0, "failed a trial: ZeroDivisionError"),
        (lambda: True, (8, 9), lambda *args: "It disagrees.", "It disagrees"),
    ],
)
def test_a_gpu_that_cannot_be_trusted_is_not_used(monkeypatch, available, capability, trial, message):
    monkeypatch.setattr(gpu_check, "_verdict", [])
    monkeypatch.setattr(gpu_check, "disagreement", trial)
    for name, value in {
        "is_available": available,
        "get_device_capability": lambda: capability,
        "get_device_name": lambda: "T4",
    }.items():
        monkeypatch.setattr(torch.cuda, name, value)
    first, *_, last = worker.run(stack_of(), 0.25, "here")
    assert message in first.notice and last.device == "cpu" and last.files
    with pytest.warns(UserWarning, match=message):
        assert LMFPPOConfig().experiment(device="cuda", size=5).build_algo().train()["lattice_steps"] == 50


def test_a_users_own_tuner_asks_for_the_gpu():
    for device, gpus in [("cuda", 1), ("cpu", 0)]:
        config = LMFPPOConfig().experiment(device=device)
        for form in (config, config.to_dict()):
            assert LMFPPO.default_resource_request(form).required_resources.get("GPU", 0) == gpus


def test_only_the_pooled_learner_asks_for_a_gpu():
    others = [
        {"algorithm": "fermi"},
        {"algorithm": "q-learning"},
        {"sampler": "per-agent"},
        {"graph": "moore"},
        {"reward": terms.fine_the_rich},
    ]
    assert training.can_use_gpu(stack_of()) and not any(training.can_use_gpu(stack_of(**own)) for own in others)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@pytest.mark.parametrize("settings", CASES)
def test_a_real_gpu_follows_the_cpu_without_waiting_for_it(settings):
    stack = stack_of(size=12, seeds=3, **settings)
    on_gpu, expected = finish(training.build(stack, "cuda")), finish(training.build(stack)).history.series()
    for name, values in on_gpu.history.series().items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-3, atol=1e-4)
    assert on_gpu.learner.weights.is_cuda
    torch.cuda.set_sync_debug_mode("error")
    try:
        on_gpu.sample_and_learn(stack.common.rollout)
    finally:
        torch.cuda.set_sync_debug_mode("default")
