"""A released import path of ``Series``."""

from enrima_ctl.core.series import Series

__all__ = ["Series"]
