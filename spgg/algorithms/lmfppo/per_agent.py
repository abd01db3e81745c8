"""The per-agent sampler is RLlib's own `MultiAgentEnvRunner`. This connector gives it the run's random stream."""

from typing import Any

import numpy as np
import torch
from ray.rllib.connectors.connector_v2 import ConnectorV2
from ray.rllib.core.columns import Columns

from spgg.algorithms.lmfppo.module import probabilities_of
from spgg.model import streams


class DrawActions(ConnectorV2):
    """RLlib draws from PyTorch's global generator, which no seed of a run governs and no checkpoint holds."""

    def __init__(self, env: Any, spaces: Any = None, device: Any = None) -> None:
        super().__init__()
        self._env = env.envs[0].unwrapped

    def __call__(self, *, batch: dict[str, Any], **kwargs: Any) -> dict[str, Any]:
        logits = batch[Columns.ACTION_DIST_INPUTS]  # by (episode, agent, module)
        agents = np.array([key[1] for key in logits])
        probabilities = probabilities_of(torch.from_numpy(np.stack([rows[0] for rows in logits.values()]))).numpy()
        actions = streams.uniforms(self._env.populations.keys, self._env.time, agents)[0] < probabilities
        batch[Columns.ACTIONS] = {key: [np.int64(action)] for key, action in zip(logits, actions, strict=True)}
        del batch[Columns.ACTION_LOGP]  # it belongs to the actions that were replaced
        return batch
