"""The alert rules, replayed over histories in a real InfluxDB."""

import operator
import re
from pathlib import Path

from deploy.grafana import DASHBOARD, filled, provisioned, recording, verdict
from enrima_ctl.site.load import change_site
from history.decisions import HOUR, SITE, T0, record
from servers import InfluxDB

RULES = provisioned("alerting")["groups"][0]["rules"]
EVERY_S, HOURS = 300, 8
COLD, WARM = {"zone_temp/main": 17.5}, {"zone_temp/main": 23.5}
STALE = {"stale": ["ghi"], "problems": ["Stale inputs: ghi."]}
# By site: the hours in which something is unusual, and what.
HISTORIES = {
    "well": ((), {}),
    "dead": (range(2, 8), None),
    "fallen-back": (range(1, 8), {"mode": "fallback"}),
    "stumbled": ((1, 2), {"mode": "fallback", "health": STALE}),
    "paused": (range(8), {"mode": "fallback", "health": {"paused": True}}),
    "cold": (range(2, 8), {"readings": COLD}),
    "warm": ((2, 3), {"readings": WARM}),
    "aired": ((2,), {"readings": COLD}),
    "stale": (range(1, 8), {"health": STALE}),
    "losing": ((), {}),
}


def breaching(server, rule, now):
    """The sites for which the rule's condition holds."""
    query, reduce, threshold = (step["model"] for step in rule["data"])
    assert (reduce["expression"], reduce["reducer"]) == (query["refId"], "last")
    assert (threshold["expression"], threshold["refId"]) == (reduce["refId"], rule["condition"])
    first_s = now - rule["data"][0]["relativeTimeRange"]["from"]
    statement = filled(query["query"], first_s, now, now)
    # One row a series is quicker to read than all of them.
    statement = f"SELECT last(*) FROM ({statement}) WHERE time >= {first_s:.0f}s GROUP BY *"
    evaluator = threshold["conditions"][0]["evaluator"]
    passes = getattr(operator, evaluator["type"])
    rows = server.query(statement)
    return {row["site"] for row in rows if passes([*row.values()][-1], *evaluator["params"])}


def first_fired_h(server, rule):
    pending_s = int(rule["for"][:-1]) * {"m": 60, "h": 3600}[rule["for"][-1]]
    since, fired = {}, {}
    for now in range(int(T0), int(T0 + HOURS * HOUR), EVERY_S):
        since = {site: since.get(site, now) for site in breaching(server, rule, now)}
        for site in since:
            if now - since[site] >= pending_s:
                fired.setdefault(site, round((now - T0) / HOUR, 1))
    return fired


def test_each_alert_fires_for_its_own_fault_and_no_other(tmp_path):
    with InfluxDB(tmp_path) as server:
        for name, (hours, unusual) in HISTORIES.items():
            with recording(change_site(SITE, {"name": name}), tmp_path, server) as store:
                store.log_event(T0 + HOUR, "verification", verdict(name == "losing"))
                for hour in range(HOURS):
                    if (given := unusual if hour in hours else {}) is not None:
                        record(store, T0 + hour * HOUR, **given)
        assert {rule["title"]: first_fired_h(server, rule) for rule in RULES} == {
            "Controller silent": {"dead": 2.6},
            "Long fallback": {"fallen-back": 4.0},
            "Comfort breach": {"cold": 3.2, "warm": 3.2},
            "Lasting problem": {"stale": 7.0},
            "Controller losing": {"losing": 1.1},
        }
        assert breaching(server, RULES[0], T0 + 58 * HOUR) == set(HISTORIES)


def test_no_query_spans_more_than_influxdb_3_core_allows():
    """It reads 432 files at most, and writes one every ten minutes."""
    assert all(rule["data"][0]["relativeTimeRange"]["from"] < 432 * 600 for rule in RULES)
    queries = [target["query"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
    for query in queries:
        assert re.search(r"\$timeFilter|time > now\(\) - (75m|60h)", query), query


def test_the_runbook_has_an_entry_for_each_alert():
    runbook = (Path(__file__).parents[2] / "docs" / "runbook.md").read_text(encoding="utf-8")
    headings = re.findall(r"^## (.+)", runbook, re.MULTILINE)
    for rule in RULES:
        assert rule["title"] in headings
        anchor = rule["title"].lower().replace(" ", "-")
        assert rule["annotations"]["description"].endswith(f"docs/runbook.md#{anchor}.")
