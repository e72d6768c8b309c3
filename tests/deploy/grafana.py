"""Grafana's files, and its queries filled in as Grafana fills them."""

import json
import re
from contextlib import closing, contextmanager
from functools import cache

import yaml

from enrima_ctl.history.influx import Exporter
from enrima_ctl.history.store import Store
from enrima_ctl.site.load import bundled_dir, change_site
from enrima_ctl.site.trial import Trial
from enrima_ctl.verify.alternating import alternating_days, assign
from enrima_ctl.verify.measurements import from_series
from servers import wait_for
from verify.buildings import FIRST, Buildings
from verify.buildings import SITE as HALL

FOLDER = bundled_dir() / "grafana"
DASHBOARD = json.loads((FOLDER / "dashboards" / "enrima.json").read_bytes())


def provisioned(kind):
    return yaml.safe_load((FOLDER / "provisioning" / kind / "enrima.yaml").read_bytes())


def filled(query, first_s, last_s, now, **variables):
    span = f"time >= {first_s * 1000:.0f}ms and time <= {last_s * 1000:.0f}ms"
    values = {"timeFilter": span, "__interval": "1h"} | variables
    query = query.replace("now()", f"{now * 1000:.0f}ms")
    return re.sub(r"\$(\w+)", lambda found: values[found[1]], query)


@cache
def verdict(alert):
    """What the daemon logs each day of a trial."""
    buildings, trial = Buildings(1, 56), Trial(start=FIRST)
    series = buildings.series(buildings.run(buildings.draws([trial])), 0)
    assign(data := from_series(HALL, series | {"zone_temp_c": series["outdoor_temp_c"]}), trial)
    return alternating_days(data).to_json() | {"alert": alert}


@contextmanager
def recording(site, folder, server):
    """A store, all of which is in InfluxDB when the block ends."""
    site = change_site(site, {"history": {"influxdb": {"url": server.url}}})
    with closing(Store(folder / site.name, site)) as store:
        exporter = Exporter(store, site)
        exporter.start()
        try:
            yield store
            wait_for(lambda: not exporter.health()["queued"], "an empty queue")
            assert exporter.health()["rejected"] == 0
        finally:
            exporter.stop()
