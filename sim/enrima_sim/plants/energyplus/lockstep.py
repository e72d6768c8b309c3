"""EnergyPlus in step with the closed loop. It runs in a thread, and waits there for setpoints."""

import tempfile
import threading
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta, timezone
from pathlib import Path
from queue import SimpleQueue

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.orders import Setpoints
from enrima_ctl.core.schedule import SLOT_S
from enrima_sim.plants.energyplus.engine import Engine
from enrima_sim.plants.energyplus.idf import Idf
from enrima_sim.plants.interface import BuildingOutcome
from enrima_sim.scenario import EnergyPlusFiles, Scenario


class LockstepBuilding:
    """A model as a ``Building``. A subclass prepares the model, and then calls ``start``.

    Its hooks ``connect``, ``obey``, ``measure`` and ``outcome`` run in EnergyPlus's thread, while
    the caller's thread waits.
    """

    def __init__(self, scenario: Scenario, files: EnergyPlusFiles, idf: Idf):
        self.scenario, self.files, self.idf = scenario, files, idf
        self.period_s = scenario.site.step_s
        clock = timezone(timedelta(hours=files.utc_offset_h))
        first, last = (datetime.fromtimestamp(s, clock) for s in (scenario.start_s, scenario.end_s))
        idf.run_over(first.date(), (last - timedelta(seconds=1)).date())
        self.engine = Engine(idf)
        self.tick_s = 3600 / idf.steps_per_hour(scenario.site.control.step_minutes)
        self._ticks_per_step = round(self.period_s / self.tick_s)
        # EnergyPlus starts at midnight of standard time, which may be before the run does.
        self._tick = -round((first.hour * 3600 + first.minute * 60) / self.tick_s)
        self._orders: SimpleQueue[Setpoints | None] = SimpleQueue()
        self._reports: SimpleQueue[BuildingOutcome | Exception] = SimpleQueue()
        self._setpoints: Setpoints | None = None
        self._connected = False
        self._temps_c: dict[str, float] = {}

    def connect(self) -> None:
        """Find the handles."""
        raise NotImplementedError

    def obey(self, setpoints: Setpoints) -> None:
        """Set the actuators, as each tick begins."""
        raise NotImplementedError

    def measure(self) -> None:
        """Add up a tick that has ended."""
        raise NotImplementedError

    def outcome(self) -> BuildingOutcome:
        """What was added up since the last call."""
        raise NotImplementedError

    @property
    def slot(self) -> int:
        """The quarter hour of the scenario that holds this tick."""
        return int((self._tick + 0.5) * self.tick_s // SLOT_S)

    def start(self, **more: Callable[[], None]) -> None:
        """Size and warm up the model. ``more`` are further callbacks of ``Engine.run``."""
        callbacks = {moment: self._once_begun(callback) for moment, callback in more.items()}
        callbacks |= {"begin_tick": self._begin_tick, "end_tick": self._end_tick}
        self._thread = threading.Thread(target=self._run, args=(callbacks,), daemon=True)
        self._thread.start()
        try:
            self._report()
        except BaseException:
            self.close()
            raise

    def temps_c(self) -> dict[str, float]:
        return self._temps_c

    def advance(
        self, period: int, setpoints: Setpoints, most_kw: Mapping[str, float], least_heat_kw: float
    ) -> BuildingOutcome:
        self._orders.put(setpoints)
        return self._report()

    def close(self) -> None:
        self._orders.put(None)
        self._thread.join()

    def _report(self) -> BuildingOutcome:
        report = self._reports.get()
        if isinstance(report, Exception):
            raise report
        temps_c = (zone.temp_c for zone in report.zones)
        self._temps_c = dict(zip(self.scenario.site.zones, temps_c, strict=True))
        return report

    def _run(self, callbacks: Mapping[str, Callable[[], None]]) -> None:
        """However the run ends, whoever still waits for a step must hear of it."""
        try:
            with tempfile.TemporaryDirectory(prefix="enrima-") as folder:
                self.engine.run(self.files.epw, Path(folder), callbacks)
            raise InputError(f"{self.files.idf}: EnergyPlus stopped: its run ended early")
        except Exception as error:
            self._reports.put(error)

    def _once_begun(self, callback: Callable[[], None]) -> Callable[[], None]:
        return lambda: callback() if self._setpoints else None

    def _begin_tick(self) -> None:
        if not self._connected:
            self._connected = True
            self.connect()
        if self._tick < 0:
            return
        if self._tick == 0:
            self._reports.put(self.outcome())
        if self._tick % self._ticks_per_step == 0:
            self._setpoints = self._orders.get()
        if self._setpoints is None:
            self.engine.stop()
        else:
            self.obey(self._setpoints)

    def _end_tick(self) -> None:
        if self._tick >= 0:
            self.measure()
        self._tick += 1
        if self._tick > 0 and self._tick % self._ticks_per_step == 0:
            self._reports.put(self.outcome())
