"""Where readings, prices and weather come from."""

from enrima_ctl.site.base import Table


class Inputs(Table):
    """Where readings, prices and weather come from."""
