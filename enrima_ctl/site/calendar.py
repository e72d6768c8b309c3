"""From instants to local quarter hours, across changes of the clocks and public holidays."""

from datetime import date, datetime
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from enrima_ctl.core.schedule import DAYS, SLOT_S, SLOTS_PER_DAY, Timetable
from enrima_ctl.core.series import Array
from enrima_ctl.site.days_off import DaysOff
from enrima_ctl.site.schema import Location

Codes = NDArray[np.intp]


class Calendar:
    """Finds each instant's place in a ``Timetable``. The days off are by default the building's."""

    def __init__(self, location: Location, days_off: DaysOff | None = None):
        self._zone = location.zone
        days_off = days_off or location
        self._holidays = (*days_off.holidays, days_off.public_holidays())
        self._day = lru_cache(maxsize=16)(self._codes_of_utc_day)

    def _codes_of_utc_day(self, day: int) -> Codes:
        codes = []
        kinds: dict[date, int] = {}
        for slot in range(day * SLOTS_PER_DAY, (day + 1) * SLOTS_PER_DAY):
            local = datetime.fromtimestamp(slot * SLOT_S, self._zone)
            today = local.date()
            if today not in kinds:
                is_holiday = any(today in days for days in self._holidays)
                kinds[today] = (local.month - 1) * len(DAYS) + (
                    7 if is_holiday else local.weekday()
                )
            codes.append(kinds[today] * SLOTS_PER_DAY + local.hour * 4 + local.minute // 15)
        return np.array(codes, dtype=np.intp)

    def codes(self, first_slot: int, count: int) -> Codes:
        """Indices into ``Timetable.values`` for consecutive quarter hours since the epoch."""
        day, offset = divmod(first_slot, SLOTS_PER_DAY)
        days = range(day, (first_slot + count - 1) // SLOTS_PER_DAY + 1)
        return np.concatenate([self._day(d) for d in days])[offset : offset + count]

    def at(self, table: Timetable, instants_s: Array) -> Array:
        """A timetable's values at sorted instants."""
        slots = (instants_s // SLOT_S).astype(np.intp)
        codes = self.codes(int(slots[0]), int(slots[-1] - slots[0]) + 1)
        return np.asarray(table.values[codes[slots - slots[0]]])
