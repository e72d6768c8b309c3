"""The investment study."""

from enrima_ctl.site.base import Table


class Invest(Table):
    """The investment study."""
