"""An alternating-days trial, and the draw of its days."""

import datetime as dt
import hashlib
from typing import Annotated, Literal

from pydantic import Field

from enrima_ctl.core.table import Table

Arm = Literal["controller", "baseline"]


class Trial(Table):
    """Days on which the building runs on its own controls, so that the saving can be measured."""

    start: Annotated[dt.date, Field(ge=dt.date(1971, 1, 1), le=dt.date(2200, 1, 1))]
    """The first day."""
    weeks: Annotated[int, Field(ge=4, le=52)] = 12
    """How long it lasts. Afterwards the controller runs every day."""
    block_days: Annotated[int, Field(ge=1, le=7)] = 3
    """The days that are drawn together. Give a building with heated slabs 5 or 6."""
    seed: int = 0
    """Another number gives another draw."""

    @property
    def end(self) -> dt.date:
        """The day after the last."""
        return self.start + dt.timedelta(weeks=self.weeks)

    def arm_on(self, day: dt.date) -> Arm | None:
        """Who runs the building on a day; None outside the trial.

        Three or four of seven blocks are drawn for the controller, and the next seven are the
        opposite. So each weekday falls to both arms equally often. A hash makes the draw, so
        that no restart or new release changes it.
        """
        if not self.start <= day < self.end:
            return None
        cycle, block = divmod((day - self.start).days // self.block_days, 14)

        def lot(number: int) -> bytes:
            return hashlib.sha256(f"{self.seed} {self.start} {cycle} {number}".encode()).digest()

        drawn = sorted(range(7), key=lot)[: 3 + lot(7)[0] % 2]
        return "controller" if (block % 7 in drawn) == (block < 7) else "baseline"

    def next_change(self, day: dt.date) -> dt.date | None:
        """The next day with another arm, or with none; None once the trial is over."""
        if not self.start <= day < self.end:
            return self.start if day < self.start else None
        arm = self.arm_on(day)
        while self.arm_on(day) == arm:
            day += dt.timedelta(days=1)
        return day
