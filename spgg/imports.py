"""Importing large libraries in a process of spgg's own: the command, the host of Ray, or a worker."""

import gc
import sys
from importlib import import_module


def load(*modules: str) -> None:
    """An import makes a great many objects and no garbage, so the collector's passes over them are a third of its time.

    They are left out of later passes too. Never call this in a user's program, whose own objects would be.
    """
    if missing := [name for name in modules if name not in sys.modules]:
        gc.collect()
        gc.disable()
        try:
            for name in missing:
                import_module(name)
        finally:
            gc.freeze()
            gc.enable()
