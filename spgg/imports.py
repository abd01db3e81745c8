"""Quick imports of large libraries, for spgg's own processes: the command, the process that holds Ray, and workers."""

import gc
import sys
from importlib import import_module


def load(*modules: str) -> None:
    """Import the named modules with the garbage collector paused.

    An import makes a great many objects and no garbage, so the collector's passes over them take a third of its
    time. Every object that exists afterwards is left out of later passes too. So never call this in a user's
    program, whose own objects would then never be collected.
    """
    missing = [name for name in modules if name not in sys.modules]
    if not missing:
        return
    gc.collect()
    gc.disable()
    try:
        for name in missing:
            import_module(name)
    finally:
        gc.freeze()
        gc.enable()
