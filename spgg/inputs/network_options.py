"""The options that say how to read a network's file. Each field is a flag, and a keyword in Python and in a study."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class NetworkOptions:
    """Each is text as the user typed it, or None if it was not given."""

    edge_columns: str | None = field(
        default=None, metadata={"metavar": "A,B", "help": "The two columns of a table that hold an edge's ends"}
    )
