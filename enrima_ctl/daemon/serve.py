"""A daemon's life as a service: its lock, signals, reloads and watchdog."""

import logging
from collections.abc import Callable

from enrima_ctl.core.errors import InputError
from enrima_ctl.daemon.mqtt_client import MqttClient
from enrima_ctl.daemon.service import Daemon
from enrima_ctl.daemon.setup import Setup
from enrima_ctl.daemon.state_dir import locked
from enrima_ctl.daemon.systemd import Notifier, ProcessSignals
from enrima_ctl.site.doubts import doubts

log = logging.getLogger(__name__)


def serve(load: Callable[[], Setup], signals: ProcessSignals) -> None:
    """Run until told to stop. ``load`` reads the site file, at the start and at each reload."""
    setup, notifier = load(), Notifier()
    with locked(setup.state_dir):
        _log_startup(setup)
        daemon = Daemon(setup)
        # Not waiting for the broker: it may well start later, or on another machine.
        notifier.send("READY=1")
        was_alive = True
        while not signals.stop:
            daemon.turn()
            notifier.status(" ".join(daemon.status["problems"]) or daemon.status.get("reason", ""))
            if alive := daemon.alive:
                notifier.feed_watchdog()
            elif was_alive:
                log.critical("A thread is stuck. The watchdog is no longer fed; a restart helps.")
            was_alive = alive
            if signals.reload and not daemon.busy:
                signals.reload = False
                notifier.reloading()
                _reload(daemon, load)
                notifier.send("READY=1")
        notifier.send("STOPPING=1")
        daemon.close()
        log.info("Stopped.")


def _log_startup(setup: Setup) -> None:
    address = setup.endpoint.address
    log.info(
        "%s %s under %s/ on %s, with its state in %s.",
        "Shadowing" if setup.shadow else "Controlling",
        setup.site.name,
        setup.prefix,
        address,
        setup.state_dir,
    )
    for doubt in doubts(setup.site):
        log.warning("%s", doubt)
    if address.password:
        log.warning("Other users can read a password in --broker; use ENRIMA_MQTT_PASSWORD.")
    local = address.host in ("localhost", "::1") or address.host.startswith("127.")
    if not address.tls and not local and setup.endpoint.login()[1]:
        log.warning("The password crosses the network unencrypted; use mqtts://.")


def _reload(daemon: Daemon, load: Callable[[], Setup]) -> None:
    try:
        setup = load()
        if setup.site.name != daemon.setup.site.name:
            raise InputError("name: the state belongs to the old name; restart to change it")
        if setup.endpoint != daemon.setup.endpoint and daemon.subscriber.client.ready.is_set():
            _try_login(setup)
    except InputError as error:
        accepted = False
        result = f"The site file was not reloaded, and the old one holds: {str(error).rstrip('.')}."
        daemon.reload_problem = result
    else:
        daemon.reload(setup)
        accepted, result = True, "The site file was reloaded."
        log.info(result)
    daemon.note("reload", accepted=accepted, result=result)


def _try_login(setup: Setup) -> None:
    """Refuse to give up a connection that works for one that does not."""
    client = MqttClient(setup.endpoint, f"{setup.client_id}-trial", [f"{setup.prefix}/command"])
    failure = client.open(timeout_s=10.0)
    client.stop()
    if failure:
        raise InputError(failure)
