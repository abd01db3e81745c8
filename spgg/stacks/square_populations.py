"""A stack of lattices, stepped under one policy each: in tensor code for any device, or compiled for CPUs."""

import numpy as np
import torch
from torch import Tensor

from spgg.kernels import square_codes
from spgg.kernels import square_step as compiled
from spgg.model import codes as nb
from spgg.model import streams


class Lattices:
    """No method reads a value back from the device, and no shape depends on one."""

    def __init__(self, strategies: np.ndarray, seeds: list[int], device: torch.device) -> None:
        self.runs, self.size = strategies.shape[:2]
        self.agents = self.size**2
        self.device = device
        self.keys = torch.as_tensor(streams.keys(seeds), device=device)
        self.place(torch.as_tensor(strategies, device=device))

    def place(self, strategies: Tensor) -> None:
        """Set `states` [runs, agents] and `occupancy` [runs, states] from these strategies."""
        self.states = self._encode(strategies) // nb.RINGS
        self.occupancy = self._tally(self.states.long(), nb.STATES).long()

    def strategies(self) -> Tensor:
        return (self.states // nb.GROUP).view(self.runs, self.size, self.size)

    def cooperation(self) -> Tensor:
        return self.occupancy[:, nb.GROUP :].sum(1, dtype=torch.float64) / self.agents

    def look_up(self, tables: Tensor) -> Tensor:
        """Each agent's entry in its run's table of codes."""
        return tables.gather(1, self._encode(self.strategies()).long())

    def advance(self, chances: Tensor, step: int) -> Tensor:
        """Let each agent cooperate with its state's chance. Returns counts [runs, state, next code]."""
        agents, before = torch.arange(self.agents, device=self.device), self.states.long()
        actions = streams.uniforms(self.keys, step, agents, Tensor.double) < chances.gather(1, before)
        codes = self._encode(actions.to(torch.uint8))
        counts = self._tally(before * nb.CODES + codes, nb.STATES * nb.CODES)
        self.states = codes // nb.RINGS
        self.occupancy = counts.view(self.runs, nb.STATES, nb.STATES, nb.RINGS).sum((1, 3))
        return counts.view(self.runs, nb.STATES, nb.CODES)

    def _encode(self, strategies: Tensor) -> Tensor:
        return nb.codes(strategies.view(self.runs, self.size, self.size), torch.roll).flatten(1)

    def _tally(self, bins: Tensor, count: int) -> Tensor:
        totals = torch.zeros(self.runs, count, dtype=torch.int32, device=self.device)
        return totals.scatter_add_(1, bins, totals.new_ones(()).expand_as(bins))


class CompiledLattices(Lattices):
    def place(self, strategies: Tensor) -> None:
        self.states = strategies.reshape(self.runs, -1) * nb.GROUP
        square_codes.encode_states(self.states.numpy(), self.size, self.states.numpy())
        self.states //= nb.RINGS
        self.occupancy = torch.empty(self.runs, nb.STATES, dtype=torch.int64)
        for states, occupancy in zip(self.states.numpy(), self.occupancy.numpy(), strict=True):
            square_codes.count_states(states, occupancy)
        self._work = (
            np.empty((self.runs, int(compiled.LISTED_SHARE * self.agents) + 2), np.int32),
            np.full(self.runs, compiled.UNLISTED),
            np.zeros(self.agents, np.uint8),
            np.empty((2, self.agents + 1), np.int32),
        )

    def look_up(self, tables: Tensor) -> Tensor:
        codes, out = np.empty((self.runs, self.agents), np.uint8), np.empty((self.runs, self.agents))
        square_codes.encode_states(self.states.numpy(), self.size, codes)
        for table, own, row in zip(tables.numpy(), codes, out, strict=True):
            square_codes.look_up(table, own, row)
        return torch.from_numpy(out)

    def advance(self, chances: Tensor, step: int) -> Tensor:
        counts = np.empty((self.runs, nb.STATES * nb.CODES), np.int32)
        states, keys, occupancy = self.states.numpy(), self.keys.numpy(), self.occupancy.numpy()
        compiled.advance(states, self.size, chances.contiguous().numpy(), keys, step, occupancy, *self._work, counts)
        return torch.from_numpy(counts.reshape(self.runs, nb.STATES, nb.CODES))
