"""`Populations` on the square lattice: in plain tensor code for any device, compiled for CPUs, and fused for GPUs."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from spgg.kernels import square_codes, square_step
from spgg.model import codes as nb
from spgg.model import observations, streams
from spgg.stacks.stack import Stack


class SquarePopulations:
    """The rows are the ten states. No step reads a value back from the device, and no shape depends on one."""

    def __init__(self, stack: Stack, device: torch.device) -> None:
        self.runs, self.size, self.device, graph = len(stack), stack.common.size, device, stack.graphs[0]
        self.cells, self.agents = graph.agents, np.full(self.runs, graph.agents)
        self.keys = streams.keys([run.seed for run in stack.runs])
        self._keys = torch.as_tensor(self.keys, device=device)
        games = [run.settings.make_game() for run in stack.runs]
        tables = {game: (nb.payoff_table(game), game.mean_table(graph)) for game in set(games)}
        self._payoff_tables = np.stack([tables[game][0] for game in games])
        self.payoff_tables = torch.as_tensor(self._payoff_tables, device=device)
        self._mean_tables = np.array([tables[game][1] for game in games])
        table = observations.table(graph.states, 0.0, stack.common.algorithm_info.features)
        self._observations = torch.as_tensor(table, device=device).repeat(self.runs, 1, 1)
        self.place(stack.starts())

    def place(self, strategies: Sequence[np.ndarray] | np.ndarray) -> None:
        """Set `states` [runs, agents] and `occupancy` [runs, states]."""
        self.states = self._encode(torch.as_tensor(np.array(strategies), device=self.device)) // nb.RINGS
        self.occupancy = torch.cat([self._count(row[None].long(), nb.STATES) for row in self.states]).long()

    def strategies(self) -> np.ndarray:
        return (self.states // nb.GROUP).cpu().numpy()

    def observe(self) -> Tensor:
        table = self._observations.clone()
        table[:, :, observations.GLOBAL_COLUMN] = (
            self.occupancy[:, nb.GROUP :].sum(1, True, dtype=torch.float64) / self.cells
        )
        return table

    def row_states(self) -> None:
        return None

    def rows(self) -> Tensor:
        return self.states.clone()

    def rewards(self) -> Tensor:
        """A copy of `payoff_tables`, for terms to be added to."""
        return self.payoff_tables.clone()

    def payoffs(self) -> Tensor:
        return self.payoff_tables.gather(1, self._encode(self.states // nb.GROUP).long())

    def advance(self, probabilities: Tensor, step: int) -> Tensor:
        """Returns counts [runs, state, next code]."""
        agents, before = torch.arange(self.cells, device=self.device), self.states.long()
        actions = streams.uniforms(self._keys, step, agents, Tensor.double) < probabilities.gather(1, before)
        codes = self._encode(actions.to(torch.uint8))
        counts = self._count(before * nb.CODES + codes, nb.STATES * nb.CODES)
        self.states = codes // nb.RINGS
        self.occupancy = counts.view(self.runs, nb.STATES, nb.STATES, nb.RINGS).sum((1, 3))
        return counts.view(self.runs, nb.STATES, nb.CODES)

    def tally(self) -> Tensor:
        return self.occupancy

    def means(self, tallies: Tensor) -> tuple[np.ndarray, np.ndarray]:
        occupancy = tallies.cpu().numpy()
        return occupancy[..., nb.GROUP :].sum(2) / self.cells, (occupancy * self._mean_tables[:, None]).sum(
            2
        ) / self.cells

    def _encode(self, strategies: Tensor) -> Tensor:
        return nb.codes(strategies.view(self.runs, self.size, self.size), torch.roll).flatten(1)

    def _count(self, bins: Tensor, count: int) -> Tensor:
        totals = torch.zeros(len(bins), count, dtype=torch.int32, device=self.device)
        return totals.scatter_add_(1, bins, totals.new_ones(()).expand_as(bins))


class CompiledSquarePopulations(SquarePopulations):
    def __init__(self, stack: Stack, device: torch.device) -> None:
        super().__init__(stack, device)
        # After the last `advance`. Only a whole-lattice term needs them.
        self.codes = np.empty((self.runs, self.cells * stack.whole_lattice), np.uint8)

    def place(self, strategies: Sequence[np.ndarray] | np.ndarray) -> None:
        self._states = np.array(strategies).reshape(self.runs, -1) * np.uint8(nb.GROUP)
        square_codes.encode_states(self._states, self.size, self._states)
        self._states //= nb.RINGS
        self._occupancy = np.empty((self.runs, nb.STATES), np.int64)
        for states, occupancy in zip(self._states, self._occupancy, strict=True):
            square_codes.count_states(states, occupancy)
        self.states, self.occupancy = torch.from_numpy(self._states), torch.from_numpy(self._occupancy)
        self._table = self._observations[0].numpy()
        self._seen: Tensor | None = None
        self._work = (
            np.empty((self.runs, int(square_step.LISTED_SHARE * self.cells) + 2), np.int32),
            np.full(self.runs, square_step.UNLISTED),
            np.zeros(self.cells, np.uint8),
            np.empty((2, self.cells + 1), np.int32),
        )

    def observe(self) -> Tensor:
        if self._seen is None:  # a step's last observation is the next one's first
            self._seen = torch.from_numpy(square_step.observe(self._table, self._occupancy))
        return self._seen

    def rewards(self) -> Tensor:
        return torch.from_numpy(self._payoff_tables.copy())

    def last_payoffs(self, run: int) -> np.ndarray:
        square_codes.look_up(self._payoff_tables[run], self.codes[run], out := np.empty(self.cells))
        return out

    def payoffs(self) -> Tensor:
        codes, out = np.empty_like(self._states), np.empty(self._states.shape)
        square_codes.encode_states(self._states, self.size, codes)
        for table, own, row in zip(self._payoff_tables, codes, out, strict=True):
            square_codes.look_up(table, own, row)
        return torch.from_numpy(out)

    def rows(self) -> Tensor:
        return torch.from_numpy(self._states.copy())

    def advance(self, probabilities: Tensor, step: int) -> Tensor:
        counts, own = np.empty((self.runs, nb.STATES * nb.CODES), np.int32), probabilities.contiguous().numpy()
        self.occupancy = torch.from_numpy(occupancy := self._occupancy.copy())  # tallies keep the old one
        square_step.advance(self._states, self.size, own, self.keys, step, occupancy, *self._work, self.codes, counts)
        self._occupancy, self._seen = occupancy, None
        return torch.from_numpy(counts.reshape(self.runs, nb.STATES, nb.CODES))


class FusedSquarePopulations(SquarePopulations):
    def advance(self, probabilities: Tensor, step: int) -> Tensor:
        from spgg.kernels import gpu_step  # late: a CPU build of PyTorch has no Triton

        counts = gpu_step.advance(self.states, self.size, probabilities.contiguous(), self._keys, step)
        self.occupancy = counts.view(self.runs, nb.STATES, nb.STATES, nb.RINGS).sum((1, 3))
        return counts
