"""Home Assistant's MQTT discovery: one device, whose entities read ``status`` and ``setpoints``."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any

from enrima_ctl.core import signals
from enrima_ctl.site import Site

_DEVICE_CLASSES = {"kW": "power", "°C": "temperature"}


def _orders(site: Site) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """The kind, the name and the configuration of an entity for each order but the zones'."""
    circuits = [name for name in site.all_circuits if site.emitters_on(name)]
    for (table, key), order in signals.ORDERS.items():
        devices = [name for name, item in site.equipment.items() if key in item.order_keys]
        owners = {"devices": devices, "circuits": circuits, "air_handlers": [*site.air_handlers]}
        signal = order.signal
        for owner in owners.get(table or "", ()):
            value = f"value_json['{table}'].get('{owner}', {{}}).get('{key}')"
            title = "" if table == "devices" else signal.owner.replace("_", " ").capitalize() + " "
            label = signal.label.lower().removesuffix(" ordered")
            config: dict[str, Any] = {"name": f"{title}{owner} {label}"}
            if key == "on":
                value = f"{{true: 'ON', false: 'OFF'}}.get({value})"
            if signal.unit:
                config["unit_of_measurement"] = signal.unit
            if signal.unit in _DEVICE_CLASSES:
                config["device_class"] = _DEVICE_CLASSES[signal.unit]
            # Setpoints that are withdrawn are an empty message.
            config["value_template"] = f"{{{{ {value} if value_json is defined else None }}}}"
            yield "binary_sensor" if key == "on" else "sensor", f"{table}_{owner}_{key}", config


def discovery(site: Site, prefix: str, version: str) -> dict[str, dict[str, Any]]:
    """Each entity's configuration by its topic; none unless the site asks for them."""
    if not site.mqtt.home_assistant:
        return {}
    device = f"enrima_{site.name}_{hashlib.sha256(prefix.encode()).hexdigest()[:6]}"
    status = {"state_topic": f"{prefix}/status"}
    online = {
        "availability_topic": f"{prefix}/status",
        "availability_template": "{{ value_json.state }}",
    }

    def reading(name: str, template: str) -> dict[str, Any]:
        # The will has none of the keys that the templates read.
        guarded = f"{{{{ ({template}) if value_json.mode is defined else None }}}}"
        return {"name": name, "value_template": guarded} | status | online

    entities = {
        ("sensor", "mode"): reading("Mode", "value_json.mode"),
        ("sensor", "reason"): reading("Reason", "value_json.reason[:255]"),
        ("binary_sensor", "problem"): status
        | {
            "name": "Problem",
            "device_class": "problem",
            "value_template": "{{ 'OFF' if value_json.ok else 'ON' }}",
        },
    }
    celsius = {"device_class": "temperature", "unit_of_measurement": signals.HEATING_SETPOINT.unit}
    command = {"command_topic": f"{prefix}/command"}
    for zone in site.zones:
        setpoint = f"value_json.zone_setpoints_c['{zone}']"
        entities["sensor", f"setpoint_{zone}"] = reading(f"Setpoint {zone}", setpoint) | celsius
        if site.mqtt.commands:
            entities["number", f"override_{zone}"] = {
                **reading(f"Override {zone}", setpoint),
                **celsius,
                **command,
                "command_template": (
                    f'{{"command": "override", "zone": "{zone}", "zone_temp_c": {{{{ value }}}} }}'
                ),
                "min": site.limits.min_setpoint_c,
                "max": site.limits.max_setpoint_c,
                "step": 0.5,
            }
    for word in ("pause", "resume") if site.mqtt.commands else ():
        entities["button", word] = {"name": word.title(), "payload_press": word} | command | online
    for kind, name, config in _orders(site):
        entities[kind, name] = config | {"state_topic": f"{prefix}/setpoints"} | online
    for name, item in site.equipment.items():
        if item.takes_requests and site.mqtt.commands:
            wish = json.dumps({"command": "charge", "vehicle": name, "now": True})
            button = {"name": f"Charge {name} now", "payload_press": wish}
            entities["button", f"charge_{name}"] = button | command | online
    about = {
        "identifiers": [device],
        "name": site.title or site.name,
        "model": "EnRiMa Control",
        "sw_version": version,
    }
    return {
        f"{site.mqtt.discovery_prefix}/{kind}/{device}/{name}/config": config
        | {"unique_id": f"{device}_{name}", "device": about}
        for (kind, name), config in entities.items()
    }
