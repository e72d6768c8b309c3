"""An observation as the messages that a building's devices and services would send."""

import json
import re

from enrima_ctl.control.types import Observation
from enrima_ctl.core.quantities import WEATHER
from enrima_ctl.core.series import DAY_S, HOUR_S
from enrima_ctl.daemon.mqtt_client import Message
from enrima_ctl.site import Site

_TOPICS = {"price": "price", "spot": "spot_price", "sale_price": "sale_price", "co2": "co2"}
_CARRIER_KEY = re.compile(rf"({'|'.join(_TOPICS)})_(.+)_(?:eur|kg)_kwh")


def input_messages(site: Site, prefix: str, now: float, observation: Observation) -> list[Message]:
    """A message for each reading and each forecast, on the default topics."""
    messages = [
        Message(f"{prefix}/sensor/{name}", json.dumps({"value": float(value), "time": now}))
        for name, value in observation.readings.items()
    ]
    last_s = now + (site.control.horizon_hours + 2) * HOUR_S
    for key, whole in observation.forecasts.items():
        if key in WEATHER:
            topic, column = "weather", key
        elif found := _CARRIER_KEY.fullmatch(key):
            topic, column = f"{_TOPICS[found[1]]}/{found[2]}", "value"
        else:
            raise ValueError(f"no topic carries the forecast {key}")
        series = whole.between(now - 2 * DAY_S, last_s)
        rows = zip(series.start.tolist(), series.end.tolist(), series.value.tolist(), strict=True)
        if listed := [{"start": start, "end": end, column: value} for start, end, value in rows]:
            messages.append(Message(f"{prefix}/{topic}", json.dumps(listed)))
    return messages
