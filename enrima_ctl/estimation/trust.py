"""How well a zone's model has predicted of late, and how far a plan may rely on it."""

import math

from enrima_ctl.physics.zone import ThermalModel

# The error that is assumed until predictions have been scored, and the hours that it counts for.
_FIRST_ERROR_K, _FIRST_HOURS = 1.0, 6.0
_MEMORY_H = 72.0
# The size of a usual departure from the rule. An error as large leaves half the trust.
_DEPARTURE_K = 1.5
# At half the trust, what is stored beyond the rule may leak this many times more than modelled.
_EXTRA_LEAK = 2.0
# A departure must look this much better to begin than to go on, or setpoints would chatter.
_HYSTERESIS = 0.2
# A zone that is modelled as keeping its heat for longer than this is not believed.
_LONGEST_LAG_H = 200.0
_MOST_ERROR_K = 5.0


class PredictionScore:
    """The root mean square of recent errors in the air's temperature, some hours ahead."""

    def __init__(self, error_k: float = _FIRST_ERROR_K, hours: float = _FIRST_HOURS):
        if not (0 <= error_k <= _MOST_ERROR_K and 0 < hours <= _MEMORY_H):
            raise ValueError("not a score")
        self.error_k, self.hours = error_k, hours

    def add(self, error_k: float, hours: float) -> None:
        """Take in the error at the end of a step."""
        self.hours = min(self.hours + hours, _MEMORY_H)
        square = min(abs(error_k), _MOST_ERROR_K) ** 2
        self.error_k = math.sqrt(self.error_k**2 + hours / self.hours * (square - self.error_k**2))

    @property
    def trust(self) -> float:
        """From 0 to 1: the share of a departure's effect that the errors do not explain."""
        return _DEPARTURE_K**2 / (_DEPARTURE_K**2 + self.error_k**2)

    def doubtful_kw_k(self, model: ThermalModel, is_departing: bool) -> float:
        """What a plan gives up for lost, for each kelvin that it moves the mass from the rule's."""
        loss_kw_k = model.air_loss_kw_k + model.mass_loss_kw_k
        loss_kw_k = max(loss_kw_k, model.mass_capacity_kwh_k / _LONGEST_LAG_H)
        loss_kw_k *= 1 - _HYSTERESIS if is_departing else 1 + _HYSTERESIS
        return float(_EXTRA_LEAK * loss_kw_k * (1 - self.trust) / self.trust)
