"""Output that cannot end a sweep: not when `| head` closes it, nor when its code page lacks a Greek letter."""

import os
import unicodedata
from contextlib import suppress
from typing import Any

_PLAIN = {"−": "-", "–": "-", "×": "x", "±": "+/-", "…": "..."}


def _spelled(letter: str, encoding: str) -> str:
    if letter.encode(encoding, "ignore"):
        return letter
    name = unicodedata.name(letter, "")
    return _PLAIN.get(letter) or (name.split()[-1].lower().replace("lamda", "lambda") if "GREEK" in name else "?")


class Forgiving:
    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        if not text.isascii():
            encoding = getattr(self._stream, "encoding", None) or "utf-8"
            text = "".join(_spelled(letter, encoding) for letter in text)
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError:
            # What is left in the buffer would fail again at exit, and change the exit code.
            with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)


def counted(count: float, noun: str) -> str:
    return f"{count:,.10g} {noun}{'s' * (count != 1)}"
