"""CASA tasks that fit Gaussians to radio maps and visibilities, and follow them through epochs.

The names in `__all__` are the public API. Every module is internal. Each task is built from its
file in xml/, and `__init__.pyi` has its signature for editors and type checkers.
"""

from __future__ import annotations

from typing import Any

from cetasks.inputs.spec import task_names as _task_names

__version__ = "0.4.0"
__all__ = [*_task_names(), "compare", "fit_many", "use_as_imfit", "use_as_uvmodelfit"]


def __getattr__(name: str) -> Any:
    """CASA loads on first use, so that `cefit --help` need not wait for it."""
    if name in _task_names():
        from cetasks.interface.function import make_task

        found: Any = make_task(name)
    elif name == "compare":
        from cetasks.tasks.compare import compare as found
    elif name == "fit_many":
        from cetasks.batch.many import fit_many as found
    elif name in ("use_as_imfit", "use_as_uvmodelfit"):
        from cetasks.interface import dropin

        found = getattr(dropin, name)
    else:
        raise AttributeError(f"module 'cetasks' has no attribute {name!r}")
    globals()[name] = found
    return found


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
