"""The model's equations as plain loops. Nothing here comes from the package but its raw random numbers."""

import math

import numpy as np
import torch
from torch import nn

from spgg.model import streams

WAYS = [(-1, 0), (1, 0), (0, -1), (0, 1)]


def neighbours(cell, size):
    return [((cell[0] + down) % size, (cell[1] + right) % size) for down, right in WAYS]


def count(lattice, cell):
    return sum(int(lattice[other]) for other in neighbours(cell, len(lattice)))


def reward(lattice, cell, r, w=1.0, p=0.0, c=0.0):
    own, total = int(lattice[cell]), 0.0
    for weight, centre in [(w, cell), *((1, other) for other in neighbours(cell, len(lattice)))]:
        total += weight * (r * (int(lattice[centre]) + count(lattice, centre)) / 5 - own)
    return total - (c * (4 - count(lattice, cell)) if own else p * count(lattice, cell))


def each_cell(function, lattice, *args):
    return np.array([function(lattice, cell, *args) for cell in np.ndindex(lattice.shape)]).reshape(lattice.shape)


def rewards(lattice, s):
    return each_cell(reward, lattice, s.r, s.own_group_weight, s.punishment, s.punishment_cost)


def uniforms(seed, step, agents):
    return streams.uniforms(streams.keys([seed]), step, np.arange(agents))[0]


def words(seed, step, stream, count):
    key = streams.draw(streams.keys([seed]), streams.PER_STEP * step + stream)
    return streams.draw(key, np.arange(count)).view(np.uint64)


def copying(own, other, noise):
    return 1 / (1 + math.exp(min((own - other) / noise, 700)))


def fermi_synchronous(lattice, s, seed, step, extra=0):
    paid, after = rewards(lattice, s) + extra, lattice.copy()
    bits = words(seed, step, streams.COARSE, lattice.size).view(np.uint32).tolist()
    for cell, random in zip(np.ndindex(lattice.shape), bits, strict=False):
        other = neighbours(cell, len(lattice))[random % 4]
        chance = copying(paid[cell], paid[other], s.noise)
        after[cell] = random // 4 / 2**30 < chance * lattice[other] + (1 - chance) * lattice[cell]
    return after


def fermi_sequential(lattice, s, seed, step, extra=0):
    lattice, extra = lattice.copy(), np.broadcast_to(extra, lattice.shape)
    picks, dice = ((words(seed, step, n, lattice.size) >> 11) / 2**53 for n in (streams.COARSE, streams.FINE))
    for pick, die in zip(picks, dice, strict=True):
        index, way = divmod(int(pick * lattice.size * 4), 4)
        cell = divmod(index, len(lattice))
        other = neighbours(cell, len(lattice))[way]
        values = s.r, s.own_group_weight, s.punishment, s.punishment_cost
        if die < copying(*(reward(lattice, c, *values) + extra[c] for c in (cell, other)), s.noise):
            lattice[cell] = lattice[other]
    return lattice


def q_learning(lattice, tables, s, seed, step, term=lambda lattice: 0):
    """`tables` is [row, column, last strategy, action], and is updated."""
    after = lattice.copy()
    bits = words(seed, step, streams.COARSE, lattice.size).view(np.uint32).tolist()
    for cell, random in zip(np.ndindex(lattice.shape), bits, strict=False):
        defect, cooperate = tables[cell][lattice[cell]]
        explores = random // 2 / 2**31 < s.q_epsilon or defect == cooperate
        after[cell] = random % 2 if explores else cooperate > defect
    paid = rewards(after, s) + term(after)
    for cell in np.ndindex(lattice.shape):
        table, was, now = tables[cell], lattice[cell], after[cell]
        table[was, now] += s.q_alpha * (paid[cell] + s.q_gamma * table[now].max() - table[was, now])
    return after


class PPO:
    """One row per agent and step, with PyTorch's own layers, clipping, Adam and StepLR, in double precision."""

    def __init__(self, settings, flat):
        self.s = s = settings
        self.features = 3 if s.algorithm == "ppo" else 4
        self.layers = [
            nn.Linear(*shape).double() for shape in ((self.features, s.hidden), (s.hidden,) * 2, (s.hidden, 3))
        ]
        self.network = nn.Sequential(self.layers[0], nn.ReLU(), self.layers[1], nn.ReLU(), self.layers[2])
        self.load(flat)
        self.adam = torch.optim.Adam(self.network.parameters(), s.learning_rate)
        self.schedule = torch.optim.lr_scheduler.StepLR(self.adam, s.lr_step, s.lr_decay)
        self.clipped = 0

    def load(self, flat):
        flat = torch.tensor(np.array(flat), dtype=torch.float64)
        for layer in self.layers:
            size = layer.weight.numel() + layer.bias.numel()
            block, flat = flat[:size].view(-1, layer.out_features), flat[size:]
            layer.weight.data, layer.bias.data = block[:-1].T.clone(), block[-1].clone()

    def flat(self, part=lambda weight: weight.detach()):
        return torch.cat([part(w).t().flatten() for layer in self.layers for w in (layer.weight, layer.bias)]).numpy()

    def observe(self, lattice):
        rows = [
            [lattice[c], count(lattice, c), lattice.mean(), count(lattice, c) / 4] for c in np.ndindex(lattice.shape)
        ]
        return torch.tensor(np.array(rows))[:, : self.features]

    @torch.no_grad()
    def act(self, lattice, seed, step):
        chances = self.network(self.observe(lattice))[:, :2].softmax(1)[:, 1].numpy()
        return (uniforms(seed, step, lattice.size) < chances).astype(np.uint8).reshape(lattice.shape)

    @torch.no_grad()
    def remember(self, lattices, term=lambda lattice: 0):
        s, seen = self.s, torch.stack([self.observe(lattice) for lattice in lattices])
        out = self.network(seen)
        values, running, advantages = out[..., 2], 0, []
        for step in reversed(range(len(lattices) - 1)):
            paid = torch.tensor(rewards(lattices[step + 1], s) + term(lattices[step + 1])).flatten()
            running = paid + s.gamma * values[step + 1] - values[step] + s.gamma * s.gae_lambda * running
            advantages.insert(0, running)
        raw = torch.stack(advantages)
        self.seen, self.actions = seen[:-1], seen[1:, :, 0].long()
        self.old = torch.distributions.Categorical(logits=out[:-1, :, :2]).log_prob(self.actions)
        self.advantages = (raw - raw.mean()) / (raw.std() + 1e-8)
        self.targets = values[:-1] + (self.advantages if s.critic_target == "standardised" else raw)

    def loss(self):
        """The three parts. The gradient is left on the weights."""
        s, out = self.s, self.network(self.seen)
        policy = torch.distributions.Categorical(logits=out[..., :2])
        ratio = (policy.log_prob(self.actions) - self.old).exp()
        free, held = ratio * self.advantages, ratio.clamp(1 - s.clip, 1 + s.clip) * self.advantages
        self.clipped += int((held < free).sum())
        parts = -torch.minimum(free, held).mean(), ((out[..., 2] - self.targets) ** 2).mean(), policy.entropy().mean()
        self.adam.zero_grad()
        (parts[0] + s.value_weight * parts[1] - s.entropy * parts[2]).backward()
        return [part.item() for part in parts]

    def step(self):
        nn.utils.clip_grad_norm_(self.network.parameters(), self.s.max_grad_norm)
        self.adam.step()
        self.schedule.step()
