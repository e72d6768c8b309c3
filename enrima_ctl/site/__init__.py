"""The site file: its schema, its loading, and its schedules."""

from enrima_ctl.site.load import bundled_dir, load_site, site_path
from enrima_ctl.site.schema import Site

__all__ = ["Site", "bundled_dir", "load_site", "site_path"]
