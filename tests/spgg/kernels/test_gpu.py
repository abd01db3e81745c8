"""The Triton kernels without a GPU. Triton chooses whether to interpret when it is imported, hence a second process."""

import os
import subprocess
import sys

import numpy as np
import pytest
import torch

from benchmarks import gpu
from spgg import LMFPPOConfig
from spgg.algorithms.lmfppo import gpu_check
from spgg.stacks import devices
from spgg.stacks.square_populations import CompiledSquarePopulations, FusedSquarePopulations
from tests import terms
from tests.helpers import ROOT, stack_of, trained

pytest.importorskip("triton")
INTERPRETED = os.environ.get("TRITON_INTERPRET") == "1"


@pytest.mark.slow
def test_under_the_interpreter():
    words = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", f"{__file__}::TestInterpreted"]
    done = subprocess.run(words, cwd=ROOT, env=os.environ | {"TRITON_INTERPRET": "1"}, capture_output=True, text=True)
    assert done.returncode == 0 and " passed" in done.stdout, done.stdout


class TestInterpreted:
    __test__ = INTERPRETED

    @pytest.mark.parametrize("size", [3, 4, 5, 17, 32, 33, 47])
    def test_the_step_is_exactly_the_cpus(self, size):
        stack, random = stack_of(size=size, start="random", seeds=2, first_seed=2**32 - 2), np.random.default_rng(size)
        cpu, fused = (kind(stack, torch.device("cpu")) for kind in (CompiledSquarePopulations, FusedSquarePopulations))
        for step, power in [(0, 1), (1, 9), (9_999_999, 0.1)]:
            probabilities = torch.tensor(random.uniform(0.3, 1, (2, 10)) ** power)
            assert cpu.advance(probabilities, step).equal(fused.advance(probabilities, step))
            assert cpu.states.equal(fused.states) and cpu.occupancy.equal(fused.occupancy)

    @pytest.mark.parametrize(
        "settings",
        [
            {"reward": terms.bonus},
            {"algorithm": "ppo", "hidden": 5, "epochs": 3, "learning_rate": 0.03, "clip": 0.05, "lr_step": 2},
            {"critic_target": "textbook", "game": "snowdrift", "epochs": 2, "entropy": [0, 0.1]},
            {"rollout": 2},
            {"hidden": 80},
        ],
    )
    def test_the_learner_follows_the_cpus_and_ignores_its_stack(self, settings):
        settings = {"size": 9, "steps": 4, "start": "random"} | settings
        cpu = trained(seeds=2, **settings)
        with gpu.interpreted():
            fused, alone = trained(seeds=2, **settings), trained(**settings)
        for name, values in cpu.history.series().items():
            np.testing.assert_allclose(fused.history.series()[name], values, rtol=1e-4, atol=1e-5)
        weights = [own.learner.adam.weights.numpy() for own in (cpu, fused, alone)]
        assert np.quantile(np.abs(weights[0] - weights[1]), 0.99) < 1e-5
        assert (
            (weights[1][0] == weights[2][0]).all()
            or not settings.get("hidden", 0) <= devices.MOST_FUSED_WIDTH
            or "rollout" in settings
        )

    def test_the_first_check_passes_sound_kernels_and_stops_broken_ones(self, monkeypatch):
        from spgg.kernels import gpu_step

        # Only the second of its two builds takes the GPU's path.
        monkeypatch.setattr(devices, "compiled", lambda device: not built[1:])
        monkeypatch.setattr(devices, "has_triton", lambda device: bool(built[1:]))

        def config():
            built.append(None)
            return LMFPPOConfig()

        built, advance = [], gpu_step.advance
        assert gpu_check.disagreement(config, "cpu") is None
        built.clear()
        monkeypatch.setattr(gpu_step, "advance", lambda *args: advance(*args[:-1], args[-1] + 1))
        assert "disagrees" in gpu_check.disagreement(config, "cpu")

    def test_launches_and_traffic(self):
        launches, traffic = gpu.count()
        assert 5 <= launches <= 60 and 5 <= traffic <= 12


@pytest.mark.slow
@pytest.mark.parametrize("architecture", [80, 86, 89, 90])
def test_the_kernels_compile(architecture, tmp_path, monkeypatch):
    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))
    import triton
    from triton.backends.compiler import GPUTarget

    from spgg.kernels import gpu_learner, gpu_step

    kernels = {
        gpu_step.draw: ("*u8 *fp64 *i64 *u8 i32 i32", gpu_step.BLOCK, 4),
        gpu_step.count: ("*u8 *u8 *i32 i32", gpu_step.BLOCK, 4),
        gpu_learner.outputs: ("*fp32 *fp32 *fp32 i32 i32 i32 i32", 64, gpu_learner.WARPS),
        gpu_learner.pool: ("*i32 *fp64 *fp32 *fp64 fp64", False, gpu_learner.WARPS),
        gpu_learner.learn: ("*fp32 " * 4 + "*fp64 " * 3 + "i32 " * 3 + "fp32 " * 5, 64, gpu_learner.WARPS),
    }
    for kernel, (kinds, constant, warps) in kernels.items():
        signature = dict(zip(kernel.arg_names, [*kinds.split(), "constexpr"], strict=True))
        source = triton.compiler.ASTSource(kernel, signature, {kernel.arg_names[-1]: constant})
        compiled = triton.compile(source, GPUTarget("cuda", architecture, 32), {"num_warps": warps})
        assert compiled.asm["cubin"] and compiled.metadata.shared <= 99 * 1024  # the most that sm_86 and sm_89 allow
