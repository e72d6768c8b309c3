"""Home Assistant's core and MQTT integration, in its own Python: home_assistant.py DIR HOST PORT

It prints each change of state as a line of JSON, and calls the action on each line that it reads.
"""

import asyncio
import json
import logging
import sys
from types import MappingProxyType

from homeassistant import bootstrap, config_entries, const, core, loader


def tell(event):
    state = event.data["new_state"]
    print(json.dumps([event.data["entity_id"], state and state.state]), flush=True)


async def main(folder, host, port):
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    # These count as set up, so it serves nothing and talks to the broker alone.
    hass.config.components.update(("http", "file_upload"))
    hass.bus.async_listen(const.EVENT_STATE_CHANGED, core.callback(tell))
    await hass.async_start()
    entry = config_entries.ConfigEntry(
        domain="mqtt",
        title="Broker",
        data={"broker": host, "port": int(port), "protocol": "5"},
        options={},
        source="user",
        version=2,
        minor_version=1,
        unique_id=None,
        discovery_keys=MappingProxyType({}),
        subentries_data=None,
    )
    await hass.config_entries.async_add(entry)
    assert entry.state is config_entries.ConfigEntryState.LOADED, entry.state
    while line := await asyncio.to_thread(sys.stdin.readline):
        action, data = json.loads(line)
        await hass.services.async_call(*action.split("."), data, blocking=True)
    await hass.async_stop()


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    asyncio.run(main(*sys.argv[1:]))
