"""The state of the daemon and its history on disk. A storage fault never stops control."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from enrima_ctl.control.types import Decision, Observation
from enrima_ctl.history.influx import Exporter
from enrima_ctl.history.store import Store
from enrima_ctl.site import Site

log = logging.getLogger(__name__)

_DOCUMENTS = ("controller", "inbox", "commands", "discovery", "clock")


class Persistence:
    """The store and its export, with the state also in memory for when the disk fails."""

    def __init__(
        self, state_dir: Path, site: Site, documents: dict[str, Any] | None = None
    ) -> None:
        self.store = Store(state_dir, site)
        self.documents = documents or {name: self.store.get(name) for name in _DOCUMENTS}
        self._exporter = Exporter(self.store, site)
        self._problem: str | None = None
        self._exporter.start()

    def restore(self, name: str, load: Callable[[Any], object]) -> None:
        """Hand a document to its owner. One that it cannot use is set aside."""
        if (document := self.documents[name]) is not None:
            try:
                load(document)
            except Exception as error:
                log.warning("The stored %s cannot be used (%s).", name, type(error).__name__)
                self.set_aside(name, document)
                self.documents[name] = None

    def set_aside(self, name: str, document: Any) -> None:
        """Keep a document that is of no use, for whoever looks into why."""
        self.store.put(f"{name}.unusable", document)

    def put(self, name: str, document: Any) -> None:
        """Store a document now."""
        self.documents[name] = document
        self.store.put(name, document)

    def record(self, decision: Decision, observation: Observation, status: dict[str, Any]) -> None:
        """Store a step, along with every document."""
        documents = {name: value for name, value in self.documents.items() if value is not None}
        try:
            self.store.record(decision, observation, status, documents)
            self._problem = None
        except Exception as error:
            log.exception("The step could not be recorded.")
            self._problem = f"The last step could not be recorded ({type(error).__name__})."

    def health(self) -> tuple[list[str], dict[str, Any]]:
        """What is wrong, and how the export to InfluxDB stands."""
        export = self._exporter.health()
        problems = [*self.store.problems(), self._problem, export["problem"]]
        problems.append(self._exporter.rejection())
        return [problem for problem in problems if problem], export

    def close(self) -> None:
        """Stop exporting, and close the store."""
        self._exporter.stop()
        self.store.close()
