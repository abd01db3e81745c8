"""Our `analysis` package, even where a user's own `analysis.py` comes first on the path."""

import importlib
import importlib.util
import sys
from pathlib import Path
from typing import Any

_OURS = Path(__file__).resolve().parents[2] / "analysis" / "__init__.py"
_ALIAS = "spgg_analysis"


def analysis(module: str) -> Any:
    found = importlib.util.find_spec("analysis")
    if found and found.origin and Path(found.origin).resolve() == _OURS:
        return importlib.import_module(f"analysis.{module}")
    if _ALIAS not in sys.modules:
        spec = importlib.util.spec_from_file_location(_ALIAS, _OURS)
        assert spec and spec.loader
        sys.modules[_ALIAS] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[_ALIAS])
    return importlib.import_module(f"{_ALIAS}.{module}")
