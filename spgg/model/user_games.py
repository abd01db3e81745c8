"""A game of the user's, as a function whose further arguments become flags and columns."""

from dataclasses import dataclass

from spgg.model import game_kinds, names
from spgg.model.functions import Function
from spgg.model.game_declarations import Declaration
from spgg.model.world import DEGREE_SERIES, OUR_SERIES


@dataclass
class GameFunction(Function):
    """A function that `group_game` or `pair_game` has marked."""

    NOUN = "game"
    # So that `--game mine.py:game,public-goods --r 3` plays both at the same r.
    SHARED_NAMES = frozenset(name for kind in game_kinds.GAMES.values() for name in kind.reads)

    def __post_init__(self) -> None:
        if not isinstance(getattr(self.function, "spgg_game", None), Declaration):
            raise self.error(f"({self.place}) is not marked. Put @spgg.group_game or @spgg.pair_game above it.")
        super().__post_init__()
        for strategy in self.declaration.strategies:
            if strategy in (*OUR_SERIES, *DEGREE_SERIES):
                raise self.error(f"({self.place}) has a strategy {strategy!r}, which names a series. Rename it.")
        if "[" not in self.label:
            self.label = self.label.replace("#", f"{self._description()}#")

    @property
    def declaration(self) -> Declaration:
        return self.function.spgg_game

    def supplied(self) -> tuple[str, ...]:
        """A generator's `world`, or a plain game's `own` and its `group` or `other`."""
        return tuple(self.arguments)[: 1 if self.is_generator else 2]

    def _check_parameter(self, name: str, default: object) -> None:
        if name in ("game", names.OURS + "game"):
            raise self.error(f"has a parameter {name!r}, which is the flag that names the game itself. Rename it.")
        super()._check_parameter(name, default)

    def _description(self) -> str:
        form = "generator" if self.is_generator else self.declaration.kind
        main_parameter = next(iter(self.parameters), "")
        return game_kinds.description(
            form, main_parameter, self.declaration.strategies, self.declaration.cooperative_flags
        )
