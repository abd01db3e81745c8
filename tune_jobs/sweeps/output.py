"""Output that cannot end a sweep: not when `| head` closes it, nor when its code page lacks a Greek letter."""

import os
import unicodedata
from contextlib import suppress
from typing import Any

_ASCII_STAND_INS = {"−": "-", "–": "-", "×": "x", "±": "+/-", "…": "..."}


def _spelled(letter: str, encoding: str) -> str:
    """Return the letter if the encoding has it, and otherwise a stand-in such as "mu" for μ."""
    if letter.encode(encoding, "ignore"):
        return letter
    if letter in _ASCII_STAND_INS:
        return _ASCII_STAND_INS[letter]
    unicode_name = unicodedata.name(letter, "")
    if "GREEK" in unicode_name:
        return unicode_name.split()[-1].lower().replace("lamda", "lambda")  # Unicode spells it without the b
    return "?"


class Forgiving:
    """A wrapper for a text stream, whose `write` never fails."""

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
            with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)


def counted(count: float, noun: str) -> str:
    """Return a count with its noun, such as "1 run" or "2,870 runs"."""
    ending = "" if count == 1 else "s"
    return f"{count:,.10g} {noun}{ending}"
