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


def around(name, size):
    """Each agent's neighbours on a lattice."""
    found = []
    for row, column in np.ndindex(size, size):
        sign = 1 - 2 * ((row + column) % 2)
        ways = {
            "square": WAYS,
            "moore": [*WAYS, (-1, -1), (-1, 1), (1, -1), (1, 1)],
            "triangular": [*WAYS, (-1, 1), (1, -1)],
            "honeycomb": [(sign, 0), (0, -sign), (0, sign)],
        }[name]
        found.append([(row + down) % size * size + (column + right) % size for down, right in ways])
    return found


class Population:
    """Any graph and game. `near` lists each agent's neighbours."""

    def __init__(self, near, s, term=None):
        self.near, self.s, self.term = near, s, term

    def count(self, cells, agent):
        return sum(int(cells[other]) for other in self.near[agent])

    def payoff(self, cells, agent):
        s, near, total, games = self.s, self.near, 0.0, 0.0
        if s.game == "public-goods":

            def stake(member):
                return int(cells[member]) / (
                    len(near[member]) + s.own_group_weight if s.contribution == "per-agent" else 1
                )

            for weight, host in [(s.own_group_weight, agent), *((1, other) for other in near[agent])]:
                group = [host, *near[host]]
                total, games = (
                    total + weight * (s.r * sum(map(stake, group)) / len(group) - stake(agent)),
                    games + weight,
                )
        else:
            x = s.cost_ratio
            t, sucker = {"pairwise": (s.temptation, s.sucker), "donation": (1 + x, -x), "snowdrift": (1 + x, 1 - x)}[
                s.game
            ]
            for other in [*near[agent], *[agent] * s.self_play]:
                total, games = total + [[0, t], [sucker, 1]][cells[agent]][cells[other]], games + 1
        return total / games if s.payoffs == "average" else total

    def reward(self, cells, agent):
        own, count, degree = int(cells[agent]), self.count(cells, agent), len(self.near[agent])
        fine = self.s.punishment_cost * (degree - count) if own else self.s.punishment * count
        return self.payoff(cells, agent) - fine + (self.term(own, count, degree) if self.term else 0)

    def each(self, name, cells):
        return np.array([getattr(self, name)(cells, agent) for agent in range(len(self.near))])

    def observe(self, cells):
        counts, degrees = self.each("count", cells), [len(own) for own in self.near]
        return np.stack([cells, counts, np.full(len(cells), cells.mean()), counts / degrees], axis=1)

    def _widest(self, agent, other):
        s = self.s
        if s.game == "pairwise" and s.payoffs == "total":
            return (max(s.temptation, 1) - min(s.sucker, 0)) * max(len(self.near[agent]), len(self.near[other]))

        def corners(member):
            for own, rest in np.ndindex(2, 2):
                yield self.payoff([own if at == member else rest for at in range(len(self.near))], member)

        return max(corners(other)) - min(corners(agent))

    def _choice(self, cells, agent, pick, die):
        own, other = self.reward(cells, agent), self.near[agent][int(pick * len(self.near[agent]))]
        if self.s.algorithm == "best-neighbour":
            paid = [
                (self.reward(cells, at) + 1e-9 * (cells[at] == cells[agent]), cells[at])
                for at in [agent, *self.near[agent]]
            ]
            return max(paid)[1]
        gap = self.reward(cells, other) - own
        chance = copying(0, gap, self.s.noise) if self.s.algorithm == "fermi" else gap / self._widest(agent, other)
        return cells[other] if die < chance else cells[agent]

    def imitate(self, cells, seed, step):
        after = cells.copy()
        picks, dice = ((words(seed, step, n, len(cells)) >> 11) / 2**53 for n in (streams.COARSE, streams.FINE))
        for agent, (pick, die) in enumerate(zip(picks, dice, strict=True)):
            if self.s.update_order == "sequential":
                agent, pick = int(pick * len(cells)), pick * len(cells) % 1
            after[agent] = self._choice(after if self.s.update_order == "sequential" else cells, agent, pick, die)
        return after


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

    def __init__(self, settings, flat, population=None):
        self.population = population or Population(around("square", settings.size), settings)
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
        return torch.tensor(self.population.observe(lattice.ravel()))[:, : self.features]

    @torch.no_grad()
    def act(self, lattice, seed, step):
        probabilities = self.network(self.observe(lattice))[:, :2].softmax(1)[:, 1].numpy()
        return (uniforms(seed, step, lattice.size) < probabilities).astype(np.uint8).reshape(lattice.shape)

    @torch.no_grad()
    def remember(self, lattices, term=lambda lattice: 0):
        s, seen = self.s, torch.stack([self.observe(lattice) for lattice in lattices])
        out = self.network(seen)
        values, running, advantages = out[..., 2], 0, []
        for step in reversed(range(len(lattices) - 1)):
            paid = torch.tensor(
                self.population.each("reward", lattices[step + 1].ravel()) + np.ravel(term(lattices[step + 1]))
            )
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
