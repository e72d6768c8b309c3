"""What the daemon stores, and where it sends a copy."""

from enrima_ctl.site.base import Table


class History(Table):
    """What the daemon stores, and where it sends a copy."""
