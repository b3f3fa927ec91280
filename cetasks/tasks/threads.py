"""One BLAS thread for a fit."""

from __future__ import annotations

from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def one_thread() -> Any:
    """The matrices are small: threads slow them down, and would make sums depend on the machine."""
    return _pools().limit(limits=1)


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
