"""PPO's loss over all agents, computed on the few rows that they share: the paper's equations 5 to 8."""

from typing import Any

import torch
from ray.rllib.core.columns import Columns
from ray.rllib.core.learner.torch.torch_learner import TorchLearner
from torch import Tensor

from spgg.algorithms.lmfppo import compiled_update
from spgg.algorithms.lmfppo.adam import StackedAdam
from spgg.algorithms.lmfppo.module import POLICY
from spgg.algorithms.lmfppo.pooling import over_actions, pool
from spgg.envs.rollouts import COUNTS
from spgg.stacks import devices


class LMFPPOLearner(TorchLearner):
    def _make_module(self) -> Any:
        self._device = torch.device(self.config.device)
        modules = super()._make_module()
        modules[POLICY].to(self._device)
        return modules

    def configure_optimizers(self) -> None:
        stack = self.config.stack
        self.settings = stack.common
        self.entropy_weights = torch.as_tensor(stack.each("entropy"), device=self._device)
        self.weights = self.module[POLICY].weights
        self.adam = StackedAdam(self.weights, self.settings)

    def update(self, *, batch: Any, **kwargs: Any) -> Tensor:
        """K epochs on one rollout. Returns each run's policy loss, value loss and entropy in the last: [3, runs].

        `Learner.update` takes the same steps, but its minibatch planning and metrics cost more than they do,
        and would copy values from the device.
        """
        if devices.compiled(self._device):
            compiled_update.update(self, batch)
        elif self.module[POLICY].fused and COUNTS in batch:
            self.losses = devices.gpu_kernels().update(self, batch[Columns.OBS], batch[COUNTS], batch[Columns.REWARDS])
        else:
            seen = batch[Columns.OBS]
            self._plain_update(batch | {Columns.OBS: seen[:, :-1], Columns.NEXT_OBS: seen[:, -1:]})
        return self.losses

    def _plain_update(self, batch: dict[str, Any]) -> None:
        for epoch in range(self.settings.epochs):
            out = self.module[POLICY].forward_train(batch)
            if epoch == 0:
                self._remember(batch, out)
            loss = self.compute_loss_for_module(module_id=POLICY, config=self.config, batch=batch, fwd_out=out)
            self.apply_gradients(self.compute_gradients({POLICY: loss}))

    @torch.no_grad()
    def _remember(self, batch: dict[str, Any], out: dict[str, Tensor]) -> None:
        """Before the first step the network is still the one that sampled, so it gives the old values."""
        last = self.module[POLICY].forward_inference({Columns.OBS: batch[Columns.NEXT_OBS]})[Columns.VF_PREDS]
        batch[Columns.VF_PREDS] = out[Columns.VF_PREDS].detach()
        values = torch.cat([batch[Columns.VF_PREDS], last], 1)
        if values.shape[1] > 2:
            # A product rounds equal rows differently by their place in it, and standardising would magnify that.
            seen = torch.cat([batch[Columns.OBS], batch[Columns.NEXT_OBS]], 1)
            values = torch.where((seen == seen[:, :1]).all(3), values[:, :1], values)
        batch[Columns.ADVANTAGES] = pool(batch, values, self.settings)

    def compute_loss_for_module(
        self, *, module_id: str, config: Any, batch: dict[str, Any], fwd_out: dict[str, Tensor]
    ) -> Tensor:
        pooled, clip = batch[Columns.ADVANTAGES], self.settings.clip
        log_probabilities = fwd_out[Columns.ACTION_DIST_INPUTS].log_softmax(-1)
        ratio = (log_probabilities - batch.setdefault(Columns.ACTION_LOGP, log_probabilities.detach())).exp()

        # min(ratio·A, clip(ratio)·A) caps the ratio from above where A > 0, and from below where A < 0.
        surrogate = pooled.positive * ratio.clamp(max=1 + clip) + pooled.negative * ratio.clamp(min=1 - clip)
        policy_loss = -surrogate.sum((1, 2, 3))

        # With target = old value + residual, (V − target)² = drift² − 2·drift·residual + residual².
        drift = fwd_out[Columns.VF_PREDS] - batch[Columns.VF_PREDS]
        value_loss = (drift * (pooled.share * drift - 2 * pooled.residual)).sum((1, 2)) + pooled.square

        entropy = -(pooled.share * over_actions(log_probabilities.exp() * log_probabilities)).sum((1, 2))

        self.losses = torch.stack([policy_loss, value_loss, entropy]).detach()
        # A sum over runs, so that each run's gradient is what it would be alone.
        return (policy_loss + self.settings.value_weight * value_loss - self.entropy_weights * entropy).sum()

    def compute_gradients(self, loss_per_module: dict[str, Tensor], **kwargs: Any) -> dict[str, Tensor]:
        return {POLICY: torch.autograd.grad(loss_per_module[POLICY], self.weights)[0]}

    def apply_gradients(self, gradients_dict: dict[str, Tensor]) -> None:
        self.adam.step(gradients_dict[POLICY])
