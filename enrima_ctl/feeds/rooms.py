"""Several rooms' sensors, such as ``zone_temp/main/kitchen``, as one reading of their zone."""

from collections.abc import Mapping
from statistics import fmean

from enrima_ctl.core.signals import WINDOW_READING, ZONE_TEMP_READING
from enrima_ctl.site import Site


def zone_reading(name: str) -> str:
    """The reading that a room's sensor goes into. Any other name stands for itself."""
    return "/".join(name.split("/")[:2])


def by_zone(site: Site, values: Mapping[str, float]) -> dict[str, float]:
    """A zone is as cold as its coldest room, or takes their mean if it can also be cooled.

    A room whose own window is open is left out while another is left. Any other open window counts
    for the whole zone.
    """
    found = {name: value for name, value in values.items() if name.count("/") < 2}
    for zone in {name.split("/")[1] for name in values.keys() - found.keys()}:
        temp, window = ZONE_TEMP_READING.of(zone), WINDOW_READING.of(zone)
        temps_c, windows = (
            {n.removeprefix(key): value for n, value in values.items() if zone_reading(n) == key}
            for key in (temp, window)
        )
        aired = {room for room in temps_c if room and windows.get(room, 0.0) >= 0.5}
        left_out = aired if len(aired) < len(temps_c) else set()
        if kept_c := [temps_c[room] for room in temps_c.keys() - left_out]:
            found[temp] = fmean(kept_c) if site.can_cool(zone) else min(kept_c)
        if windows:
            found[window] = max((windows[room] for room in windows.keys() - left_out), default=0.0)
    return found
