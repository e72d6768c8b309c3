"""The dashboard's queries on a real InfluxDB, after a simulated day of two sites."""

import re
from itertools import combinations

import numpy as np
import pytest

from builders import HOUSE
from deploy.grafana import DASHBOARD, filled, provisioned, recording, verdict
from enrima_ctl.core.series import DAY_S, HOUR_S
from enrima_ctl.site import load_site
from enrima_ctl.site.load import change_site
from enrima_sim.runs.loop import controller_policy, run_policy
from enrima_sim.scenario import build_scenario
from history.decisions import SITE, record
from servers import InfluxDB

PANELS = {panel["title"].removesuffix(" ($currency)"): panel for panel in DASHBOARD["panels"]}

# What the campus lacks to fill every panel.
ADDED = {
    "air_handlers": {
        "ahu": {"fan_kw": 1, "supply_air_c": [14, 20], "zones": {"shop": {"max_flow_m3_s": 1}}}
    },
    "zones": {"shop": HOUSE["zones"]["main"]},
    "equipment": {"cylinder": {"kind": "tank", "carrier": "hot_water", "volume_l": 300}},
}


class Day:
    """The campus under the real controller, beside another site that no panel may show."""

    def __init__(self, folder, server):
        site = change_site(load_site("campus"), ADDED)
        scenario, decide = build_scenario(site), controller_policy(site)
        self.server, self.now = server, scenario.end_s - 600
        with recording(site, folder, server) as store:

            def policy(now, observation):
                self.decision = decide(now, observation)
                store.record(self.decision, observation, {}, {})
                return self.decision

            store.log_event(scenario.start_s, "start", {"shadow": False})
            store.log_event(scenario.start_s, "verification", verdict(False))
            self.truth = run_policy(scenario, policy)
        with recording(SITE, folder, server) as store:
            health = {"stale": ["ghi"], "problems": ["Stale inputs: ghi."], "shadow": True}
            record(store, self.now - 2 * HOUR_S)
            record(store, self.now - 60, health=health, mode="fallback")

    def rows(self, query, site="campus", late_s=0.0):
        now = self.now + late_s
        query = filled(query, now - DAY_S, now + DAY_S, now, site=site, zone="offices")
        return self.server.query(query)

    def shown(self, title, target=0, **when):
        return self.rows(PANELS[title]["targets"][target]["query"], **when)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("day")
    with InfluxDB(folder) as server:
        yield Day(folder, server)


def series_names(target, rows):
    """What Grafana calls each series or column that has a value."""
    names = set()
    for row in rows:
        tags = re.findall(r"\$tag_(\w+)", target.get("alias", ""))
        for column in (key for key in row.keys() - {"time", *tags} if row[key] is not None):
            name = target.get("alias", "$col").replace("$col", column)
            names.add(re.sub(r"\$tag_(\w+)", lambda tag, row=row: row[tag[1]], name))
    return names


def test_what_the_panels_show_after_a_simulated_day(day, subtests):
    """One test, so that parallel workers do not each simulate the day."""
    for panel in PANELS.values():
        with subtests.test(panel["title"]):
            check_every_query_and_style_finds_its_series(day, panel)
    for check in (check_selectors, check_now, check_curves, check_amounts, check_alerts):
        with subtests.test(check.__name__):
            check(day)


def check_every_query_and_style_finds_its_series(day, panel):
    names = {"Time"}
    for target in panel["targets"]:
        found = series_names(target, day.rows(target["query"]))
        assert found, target["query"]
        # A misspelt field beside a good one gives rows, but only nulls.
        for column in re.findall(r' AS "(.+?)"', target["query"]):
            assert any(name == column or name.endswith(f" {column}") for name in found), column
        assert not day.rows(target["query"], site="camp"), "shows another site"
        names |= found
    wanted = [panel.get("options", {}).get("reduceOptions", {}).get("fields", "Time")]
    for override in panel["fieldConfig"]["overrides"]:
        wanted.append(override["matcher"]["options"])
        wanted += [p["value"] for p in override["properties"] if p["id"] == "custom.fillBelowTo"]
    for name in wanted:
        pattern = name[1:-1] if name.startswith("/") else re.escape(name)
        assert any(re.fullmatch(pattern, found) for found in names), name


def check_selectors(day):
    sites, zones, money = (day.rows(each["query"]) for each in DASHBOARD["templating"]["list"])
    assert [row["last"] for row in money] == ["EUR"]
    assert [row["value"] for row in sites] == ["campus", "pinkafeld"]
    assert [row["value"] for row in zones] == ["hall", "offices", "shop"]


def check_now(day):
    def glance(**when):
        titles = ("Mode", "Health", "Control", "Stale inputs")
        return [[*row.values()][1] for title in titles for row in day.shown(title, **when)]

    assert glance() == ["optimal", 0, 0, ""]
    assert glance(site="pinkafeld") == ["fallback", 1, 1, "ghi"]
    (money,), measured = day.shown("Money and CO₂ saved"), verdict(False)
    assert day.shown("Measured saving")[0]["summary"] == measured["summary"]
    assert (money["From"], money["CO₂ to"]) == pytest.approx(
        (measured["cost"]["low_eur"], measured["co2"]["high_kg"])
    )
    assert day.shown("Why")[0]["reason"] == day.decision.reason
    assert day.shown("Setpoints expire")[0]["expiry"] == day.decision.valid_until * 1000
    shown = {row["zone"]: (row["Heat to"], row["Radiator"]) for row in day.shown("Setpoints now")}
    assert shown == {
        name: pytest.approx((zone.zone_temp_c, zone.radiator_flow_m3_s * 1000 * 60), abs=1e-4)
        for name, zone in day.decision.setpoints.zones.items()
    }
    # A dead daemon must not go on looking well.
    assert not glance(late_s=HOUR_S) and not day.shown("Setpoints now", late_s=HOUR_S)


def check_curves(day):
    measured = [row["Measured"] for row in day.shown("Temperature in $zone")]
    assert measured[1:] == pytest.approx(day.truth["zone.offices.temp_c"][:-1], abs=0.25)
    plan = day.decision.plan
    ahead = [row for row in day.shown("Temperature in $zone", 1) if row["time"] > day.now]
    assert [row["time"] for row in ahead] == plan.edges[1:].tolist()
    assert [row["Planned"] for row in ahead] == pytest.approx(plan["zone.offices.temp_c"])


def check_amounts(day):
    """Each purchase has a meter, whose noise is 1%. The last step is not counted yet."""
    (total,) = day.shown("In the time shown")
    bought_eur = sum(
        np.dot(kw[:-1], day.truth[name.replace("purchase_kw", "price_eur_kwh")][:-1])
        for name, kw in day.truth.columns.items()
        if name.endswith(".purchase_kw")
    )
    assert total["Cost, metered"] == pytest.approx(bought_eur, rel=0.02)
    for title, parts in (("Cost", "Cost, {}"), ("CO₂", "CO₂, {}")):
        for part in ("Metered", "Planned"):
            bars = sum(row[part] or 0 for row in day.shown(title))
            assert bars == pytest.approx(total[parts.format(part.lower())])
    assert total["Not counted"] == 0


def check_alerts(day):
    for rule in provisioned("alerting")["groups"][0]["rules"]:
        query = rule["data"][0]
        first_s = day.now - query["relativeTimeRange"]["from"]
        rows = day.server.query(filled(query["model"]["query"], first_s, day.now, day.now))
        assert any(row["site"] == "campus" for row in rows), rule["title"]


def test_the_panels_fill_the_grid_and_do_not_overlap():
    places = [panel["gridPos"] for panel in DASHBOARD["panels"]]
    cells = [
        {(p["x"] + x, p["y"] + y) for x in range(p["w"]) for y in range(p["h"])} for p in places
    ]
    assert not any(one & other for one, other in combinations(cells, 2))
    height = max(p["y"] + p["h"] for p in places)
    assert set().union(*cells) == {(x, y) for x in range(24) for y in range(height)}
    assert len({panel["id"] for panel in DASHBOARD["panels"]}) == len(places) == len(PANELS)


def test_everything_uses_the_provisioned_data_source():
    (source,) = provisioned("datasources")["datasources"]
    for user in (*DASHBOARD["panels"], *DASHBOARD["templating"]["list"]):
        assert user["datasource"] == {"type": source["type"], "uid": source["uid"]}
    for rule in provisioned("alerting")["groups"][0]["rules"]:
        assert rule["data"][0]["datasourceUid"] == source["uid"]
