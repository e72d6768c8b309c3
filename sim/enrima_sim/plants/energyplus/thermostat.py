"""A model zone's thermostat, and the comfort that the zone gets."""

import math

from enrima_ctl.core import signals
from enrima_ctl.core.errors import InputError
from enrima_sim.plants.energyplus.lockstep import LockstepBuilding

_AIR_TEMP = "Zone Mean Air Temperature"


class ModelThermostat:
    """Sets a zone's setpoints, and adds up its discomfort against the site's band.

    An empty zone is too cold under its setback, or under ``empty_c`` if that is lower.
    """

    def __init__(self, run: LockstepBuilding, name: str, zone: str, empty_c: float = math.inf):
        self._run, self._engine, self._zone = run, run.engine, zone
        self._empty_c = empty_c
        self._lower_c, self._upper_c, self._occupied, self._fresh_air_m3_s = (
            run.scenario.slots[signal.of(name)].tolist()
            for signal in (
                signals.COMFORT_MIN,
                signals.COMFORT_MAX,
                signals.OCCUPIED,
                signals.FRESH_AIR,
            )
        )
        self._cold_k = self._warm_k = 0.0
        self._held: tuple[float, float | None] | None = None
        self._engine.request(_AIR_TEMP, zone)

    def connect(self) -> None:
        """Find the handles, once the run has begun."""
        self._temp = self._engine.variable(_AIR_TEMP, self._zone)
        self._heating, self._cooling = (
            self._engine.actuator("Zone Temperature Control", f"{side} Setpoint", self._zone)
            for side in ("Heating", "Cooling")
        )
        if self._heating < 0:
            raise InputError(
                f"{self._run.files.idf}: {self._zone} has no ZoneControl:Thermostat; add one"
            )

    def hold(self, heating_c: float, cooling_c: float | None = None) -> None:
        """Override the model's setpoints. EnergyPlus stops at a cooling one under the other."""
        if (heating_c, cooling_c) != self._held:
            self._held = heating_c, cooling_c
            self._engine.actuate(self._heating, heating_c)
            if cooling_c is not None:
                self._engine.actuate(self._cooling, max(cooling_c, heating_c))

    @property
    def temp_c(self) -> float:
        """The air's mean over the last tick."""
        return self._engine.value(self._temp)

    def fresh_air_m3_s(self, slot: int) -> float:
        """What the site file requires."""
        return float(self._fresh_air_m3_s[slot])

    def measure(self, slot: int) -> None:
        """Add up a tick that has ended."""
        air_c = self.temp_c
        if self._occupied[slot]:
            self._cold_k += max(self._lower_c[slot] - air_c, 0.0)
            self._warm_k += max(air_c - self._upper_c[slot], 0.0)
        else:
            self._cold_k += max(min(self._lower_c[slot], self._empty_c) - air_c, 0.0)

    def take_discomfort_kh(self) -> tuple[float, float]:
        """Too cold and too warm, since the last call."""
        tick_h = self._run.tick_s / 3600
        found = self._cold_k * tick_h, self._warm_k * tick_h
        self._cold_k = self._warm_k = 0.0
        return found
