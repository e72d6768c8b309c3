"""The connection to the broker."""

from enrima_ctl.site.base import Table


class Mqtt(Table):
    """The connection to the broker."""
