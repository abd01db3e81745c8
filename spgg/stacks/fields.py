"""Other names for the classes of `agents.py`."""

from spgg.stacks.agents import Agents as Field
from spgg.stacks.agents import GraphAgents as GraphField
from spgg.stacks.agents import SquareAgents as SquareField

__all__ = ["Field", "GraphField", "SquareField"]
