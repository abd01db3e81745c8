"""Ways of writing one rule, which cooperates with the probability that replaces `LEVEL` in its files."""

import re

DRAW = """
    while True:
        yield world.random.random(world.agents) < {}
"""


def rule(top, probability, inside=""):
    return f"{top}\ndef coin(world):\n    {inside or 'pass'}{DRAW.format(probability)}"


def drawing(top, actions):
    return f"{top}\ndef coin(world):\n    while True:\n        yield {actions}\n"


HELPER = "def level():\n    return LEVEL\n"

# Each style's files. The rule is `coin` in rule.py.
STYLES = {
    "from random import random": {
        "rule.py": drawing("from random import random", "[random() < LEVEL for _ in range(world.agents)]")
    },
    "from numpy.random import rand": {
        "rule.py": drawing("from numpy.random import rand", "rand(world.agents) < LEVEL")
    },
    "a frozen SciPy distribution": {
        "rule.py": drawing("from scipy.stats import bernoulli\nCOIN = bernoulli(LEVEL)", "COIN.rvs(world.agents)")
    },
    "a global counter": {
        "rule.py": rule(
            "calls = 0\ndef level():\n    global calls\n    calls += 1\n    return LEVEL + calls % 7 / 50", "level()"
        )
    },
    "a counter in a class": {
        "rule.py": rule(
            "class Clock:\n    ticks = 0\n    @classmethod\n    def level(cls):\n"
            "        cls.ticks += 1\n        return LEVEL + cls.ticks % 7 / 50",
            "Clock.level()",
        )
    },
    "a counter in a helper module": {
        "rule.py": rule("import helper", "helper.tick() + helper.ticks % 7 / 50 + (helper.ticks == 0)"),
        "helper.py": "ticks = 0\ndef tick():\n    global ticks\n    ticks += 1\n    return LEVEL\n",
    },
    "a base class": {"rule.py": rule("class Base:\n    level = LEVEL\nclass Agent(Base):\n    pass", "Agent().level")},
    "a default factory": {
        "rule.py": rule(
            "from dataclasses import dataclass, field\n@dataclass\nclass Config:\n"
            "    levels: list = field(default_factory=lambda: [LEVEL])",
            "Config().levels[0]",
        )
    },
    "a function's attribute": {"rule.py": rule("def knob(): pass\nknob.level = LEVEL", "knob.level")},
    "a read-only mapping": {
        "rule.py": rule("from types import MappingProxyType\nCONFIG = MappingProxyType({'p': LEVEL})", "CONFIG['p']")
    },
    "a defaultdict": {
        "rule.py": rule(
            "from collections import defaultdict\nLEVELS = defaultdict(lambda: LEVEL)", "LEVELS[world.step]"
        )
    },
    "a named tuple with a method": {
        "rule.py": rule(
            "from typing import NamedTuple\nclass Config(NamedTuple):\n    scale: float\n"
            "    def level(self):\n        return self.scale * LEVEL\nCONFIG = Config(1.0)",
            "CONFIG.level()",
        )
    },
    "an enumeration": {
        "rule.py": rule("import enum\nclass Mood(enum.Enum):\n    CALM = LEVEL", "Mood.CALM.value"),
    },
    "single dispatch": {
        "rule.py": rule(
            "from functools import singledispatch\n@singledispatch\ndef level(x): return 0\n"
            "@level.register(int)\ndef _(x): return LEVEL",
            "level(world.step)",
        )
    },
    "a recursive cached function": {
        "rule.py": rule(
            "from functools import cache\n@cache\ndef level(n): return level(n - 1) if n else LEVEL",
            "level(world.step)",
        )
    },
    "a cached property": {
        "rule.py": rule(
            "from functools import cached_property\nclass Agent:\n    @cached_property\n"
            "    def level(self): return LEVEL\nAGENT = Agent()",
            "AGENT.level",
        )
    },
    "a partial function": {
        "rule.py": rule("from functools import partial\ndef f(x): return x\nlevel = partial(f, LEVEL)", "level()")
    },
    "a closure": {
        "rule.py": "def make(level):\n    def coin(world):\n        while True:\n"
        "            yield world.random.random(world.agents) < level\n    return coin\ncoin = make(LEVEL)\n"
    },
    "a decorator": {
        "rule.py": rule(
            "from functools import wraps\ndef lazy(rule):\n    @wraps(rule)\n    def wrapped(world):\n"
            "        for actions in rule(world):\n"
            "            yield actions & (world.random.random(world.agents) < LEVEL)\n"
            "    return wrapped\n@lazy",
            "2",
        )
    },
    "an array": {"rule.py": rule("import numpy as np\nLEVELS = np.array([LEVEL, LEVEL])", "LEVELS[world.strategy]")},
    "a NetworkX graph": {
        "rule.py": rule(
            "import networkx as nx\nG = nx.path_graph(3)\nG.add_edge(0, 1, p=LEVEL)", "G.edges[0, 1]['p'] * G.degree[0]"
        )
    },
    "an import inside the function": {"rule.py": rule("", "level()", "from helper import level"), "helper.py": HELPER},
    "a package without __init__.py": {"rule.py": rule("import lib.tools", "lib.tools.level()"), "lib/tools.py": HELPER},
    "a package with a relative import": {
        "rule.py": rule("from lib import level", "level()"),
        "lib/__init__.py": "def level():\n    from .numbers import P\n    return P\n",
        "lib/numbers.py": "P = LEVEL\n",
    },
    "a data file that is read when called": {
        "rule.py": rule("from pathlib import Path", "p", "p = float(Path('data/level.txt').read_text())"),
        "data/level.txt": "LEVEL",
    },
    "a data file that is read at import": {
        "rule.py": rule("import numpy as np\nP = np.loadtxt('level.csv')", "P"),
        "level.csv": "LEVEL\n",
    },
}


def write(style, folder, level):
    for name, content in STYLES[style].items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(re.sub(r"\bLEVEL\b", str(level), content))
