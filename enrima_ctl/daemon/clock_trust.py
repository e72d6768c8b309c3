"""Decides whether the wall clock is good enough to date setpoints by.

A gateway with no battery boots with the time at which it went down. That looks right, and gives
the building another hour's setpoints.
"""

from collections.abc import Mapping
from typing import Any

from enrima_ctl.core.series import DAY_S, HOUR_S
from enrima_ctl.daemon.clock import Clock, boot_id
from enrima_ctl.feeds.sensor_payloads import CLOCK_SLACK_S
from enrima_ctl.feeds.sensors import DeviceTime
from enrima_ctl.feeds.timestamps import offset_s
from enrima_ctl.site import Site

# A device that is ahead by less does no harm, and one that is ahead by more is itself wrong.
_LEAD_S = (900.0, 60 * DAY_S)
# A clock that has gone unchallenged for this long is not doubted for one new device.
_PROBATION_S = HOUR_S


class ClockTrust:
    """Weighs the time service, the stored history and the devices' clocks."""

    def __init__(self, clock: Clock, last_step_s: float | None, stored: Any) -> None:
        self._clock, self._started = clock, clock.monotonic()
        self._behind_history_s = 0.0 if last_step_s is None else last_step_s - clock.now()
        self._boot_id = boot_id()
        self._was_set = bool(self._boot_id) and stored == self._document()
        self._synchronised = self._confirmed = False

    def note_jump(self) -> None:
        """Someone has set the clock, which answers every doubt from before."""
        self._was_set, self._behind_history_s = True, 0.0

    def state(self) -> dict[str, Any] | None:
        """The boot in which the clock was set, so that a restart in an outage goes on."""
        return self._document() if self._was_set else None

    def doubt(self, site: Site, devices: Mapping[str, DeviceTime]) -> str | None:
        """Why no setpoints may go out, as a problem for the status; None if they may."""
        if not self._clock.is_set():
            return "The clock is not set, so no setpoints are sent; check the time service."
        if self._synchronised or site.inputs.trust_clock:
            return None
        source = self._clock.source()
        if source == "synchronised":
            self._synchronised = self._was_set = True
            return None
        if source == "restored" and not self._was_set:
            cause = "this machine keeps no time while it is off"
        elif self._behind_history_s > _LEAD_S[0]:
            cause = (
                f"it started {self._behind_history_s / HOUR_S:.1f} h before the last stored step"
            )
        elif ahead := self._device_ahead(site, devices):
            cause = ahead
        else:
            return None
        return (
            f"The clock is not trusted, so no setpoints are sent: no time service has set it, and "
            f"{cause}. Check timedatectl, set the time, or set inputs.trust_clock."
        )

    def _device_ahead(self, site: Site, devices: Mapping[str, DeviceTime]) -> str | None:
        """A device that is far ahead, unless another has agreed with this clock."""
        now, monotonic = self._clock.now(), self._clock.monotonic()
        leads_s = {name: told.offset_s + monotonic - now for name, told in devices.items()}
        # A retained reading from just before the power failed agrees with a restored clock.
        self._confirmed |= any(
            abs(lead_s) < CLOCK_SLACK_S and not devices[name].retained
            for name, lead_s in leads_s.items()
        )
        zone_s = offset_s(now, site.location.zone)
        ahead = [
            name
            for name, lead_s in sorted(leads_s.items())
            # Local time that is labelled as UTC is the device's mistake.
            if _LEAD_S[0] < lead_s < _LEAD_S[1] and abs(lead_s - zone_s) > CLOCK_SLACK_S
        ]
        self._confirmed |= not ahead and monotonic - self._started > _PROBATION_S
        if self._confirmed or not ahead:
            return None
        return f"{ahead[0]} is dated {leads_s[ahead[0]] / HOUR_S:.1f} h ahead of it"

    def _document(self) -> dict[str, Any]:
        return {"version": 1, "set_in_boot": self._boot_id}
