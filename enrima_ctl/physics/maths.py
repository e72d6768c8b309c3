"""Operations that work alike on numbers, arrays and CasADi symbols."""

from typing import Any

import numpy as np

# A float, a NumPy array or a CasADi expression.
Value = Any


def _call(name: str, x: Value) -> Value:
    method = getattr(x, name, None)
    return method() if method else getattr(np, name)(x)


def exp(x: Value) -> Value:
    """The exponential."""
    return _call("exp", x)


def log(x: Value) -> Value:
    """The natural logarithm."""
    return _call("log", x)


def positive_part(x: Value, width: float) -> Value:
    """max(x, 0) with its corner rounded over ``width``, so that IPOPT can differentiate it."""
    return (x + (x * x + width * width) ** 0.5) / 2
