"""The numbers and words of a report."""

import json
import re
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from enrima_ctl.core.trace import Trace
from enrima_ctl.report.comfort import comfort
from enrima_ctl.report.headline import COST, DISCOMFORT, difference, headline_tiles, verdict
from enrima_ctl.report.indicators import indicators, indicators_json, starts
from enrima_ctl.report.page import number
from enrima_ctl.report.sankey import diagram, links
from enrima_ctl.report.tables import months_table, starts_table
from enrima_ctl.report.timeline import wall_clock_s
from enrima_ctl.site import load_site
from enrima_sim.report import render
from report.reading import text_of

CAMPUS = load_site("campus")
NAN = np.nan


def trace_of(columns, step_s=3600.0):
    arrays = {name: np.array(values, dtype=float) for name, values in columns.items()}
    return Trace(step_s * np.arange(len(next(iter(arrays.values()))) + 1), arrays)


def contest(**controllers):
    return {
        name: trace_of({"cost_eur": costs, "too_cold_kh": cold})
        for name, (costs, cold) in controllers.items()
    }


@pytest.mark.parametrize(
    ("value", "text"),
    [(12345.6, "12\u202f346"), (99.96, "100"), (-1.234, "−1.23"), (-0.001, "0.00"), (NAN, "–")],
)
def test_numbers_read_well(value, text):
    assert number(value) == text


@pytest.mark.parametrize(
    ("ours", "base", "text", "tone"),
    [
        (90, 100, "10.00 € less (10.0%)", "good"),
        (110, 100, "10.00 € more (10.0%)", "bad"),
        (100.001, 100, "the same", "plain"),
        (9999, 10000, "1.00 € less (under 0.1%)", "good"),
        (0.1, 0.4, "0.30 € less", "good"),
        (3, 0, "3.00 € more", "bad"),
        (-30, -20, "10.00 € less", "good"),
        (-10, -20, "10.00 € more", "bad"),
        (-200, 5, "205 € less", "good"),
    ],
)
def test_a_loss_reads_like_a_saving_and_a_poor_base_gives_no_percentage(ours, base, text, tone):
    found = difference(COST, ours, base)
    assert (found.text, found.tone) == (text, tone)


def test_discomfort_is_never_a_percentage():
    assert difference(DISCOMFORT, 5, 10).text == "5.00 K·h less"


@pytest.mark.parametrize(
    ("mpc", "tone", "words"),
    [
        (([9], [1]), "good", "cost 1.00 € less (10.0%), with 1.00 K·h less discomfort"),
        (([9], [7]), "plain", "cost 1.00 € less (10.0%), but with 5.00 K·h more discomfort"),
        (([11], [2]), "bad", "made a loss: it cost 1.00 € more (10.0%), with the same discomfort"),
        (([9], [NAN]), "plain", "cost 1.00 € less (10.0%), at unknown discomfort"),
    ],
)
def test_the_verdict_gives_discomfort_with_cost(mpc, tone, words):
    html = verdict(contest(mpc=mpc, rules=([10], [2]), constant=([20], [2]))).html
    assert f"Against the tuned rules, the controller {words}." in html
    assert f'class="callout {tone}"' in html


def test_a_gap_is_no_saving():
    traces = contest(mpc=([5, NAN], [0, 0]), rules=([5, 5], [0, 0]))
    assert "cost the same" in verdict(traces).html
    assert "Known for 50% of the time" in headline_tiles(traces).html


def test_discomfort_says_on_which_side_it_lies():
    traces = {"mpc": trace_of({"too_cold_kh": [0.5, 1], "too_warm_kh": [0, 30]})}
    assert "31.5 K·h 1.50 too cold, 30.0 too warm" in text_of(headline_tiles(traces).html)


def test_an_unknown_cost_is_not_a_cost_of_zero():
    traces = contest(mpc=([NAN], [0]), rules=([5], [0]))
    assert "no saving to show" in verdict(traces).html
    assert "Cost – € Not recorded" in text_of(headline_tiles(traces).html)


def test_the_page_leads_with_the_rules_and_ends_with_the_assumptions(make_comparison):
    text = text_of(render(make_comparison(days=4)))
    expected = [
        "4 days, 8 Jan 2024 to 11 Jan 2024",
        "Cost 86.40 € 9.60 € less (10.0%) than the tuned rules",
        "Discomfort 0.96 K·h",
        "Primary energy 864 kWh",
        "CO₂ 173 kg",
        "Temperature",
        "Sourcing against price",
        "Where the energy went",
        "Self-consumption",
        "The weather is made up.",
        "The electricity price was an estimate for 25.0% of the time.",
    ]
    places = [text.index(words) for words in expected]
    assert places == sorted(places)


def test_failed_plans_and_unserved_load_stand_beside_the_saving(make_comparison):
    comparison = replace(make_comparison(days=2), failed_solves=1)
    comparison.traces["mpc"].columns["flow.heat.unserved"] = np.ones(48)
    lead = text_of(render(comparison)).partition("Primary energy")[0]
    assert "Controller: 48.0 kWh of heat could not be supplied. 1 of 2 plans failed" in lead


def test_a_warm_empty_zone_is_no_breach():
    columns = {
        "zone.a.temp_c": [19, 24, 15],
        "zone.a.comfort_min_c": [16, 19, 16],
        "zone.a.comfort_max_c": [17, 22, 17],
        "zone.a.too_cold_kh": [0, 0, 0.4],
        "zone.a.too_warm_kh": [0, 1.5, 0],
    }
    room = comfort(trace_of(columns), "a")
    assert (room.cold_k.tolist(), room.warm_k.tolist()) == ([0, 0, 1], [0, 2, 0])
    assert (room.cold_kh.sum(), room.warm_kh.sum()) == (0.4, 1.5)


def swept(comparison, *runs):
    keys = ("co2_weight", "cost_eur", "discomfort_kh", "co2_kg")
    sweep = [dict(zip(keys, run, strict=True)) for run in runs]
    return text_of(render(replace(comparison, co2_sweep=sweep)))


def test_a_sweep_prices_a_tonne_and_keeps_discomfort_beside_cost(make_comparison):
    comparison = make_comparison(days=1)
    assert "Cost against CO₂" not in swept(comparison)
    text = swept(comparison, (0, 20, 0, 50), (0.5, 21, 0, 40), (1, 26, 3, 30))
    assert "CO₂ falls from 50.0 to 30.0 kg. Cost goes from 20.00 to 26.00 €" in text
    assert "discomfort from 0 to 3.00 K·h" in text
    assert "Weight 0.5 21.00 0 40.0 100 \n Weight 1 26.00 3.00 30.0 300" in text
    assert "Tuned rules 24.00 0.24 48.0" in text


@pytest.mark.parametrize("co2_kg", [(50, 49.999), (50, 51), (0, 0)])
def test_a_sweep_that_cuts_nothing_prices_no_tonne(make_comparison, co2_kg):
    text = swept(make_comparison(days=1), (0, 20, 0, co2_kg[0]), (1, 21, 0, co2_kg[1]))
    assert "little to trade" in text
    assert re.search(r"Weight 1 21.00 0 \S+ –", text)


def test_months_are_local(make_comparison):
    comparison = make_comparison(days=45, start="2024-03-01")
    text = text_of(months_table(comparison.traces, comparison.site.location.zone).html)
    # March has 743 hours, at 0.90, 1.20 and 1 € each.
    assert "Mar\u00a02024 669 7.43 892 7.43 817 7.43 743 7.43" in text


@settings(max_examples=12)
@given(st.data())
def test_any_columns_and_steps_may_be_missing(make_comparison, data):
    comparison = make_comparison(days=1)
    rng = np.random.default_rng(data.draw(st.integers(0, 1000)))
    dropped, holes = (data.draw(st.sampled_from([0, 0.3, 1])) for _ in range(2))
    for trace in comparison.traces.values():
        for name in list(trace.columns):
            values = trace.columns.pop(name)
            if rng.random() >= dropped:
                trace.columns[name] = np.where(rng.random(24) < holes, NAN, values)
    text = text_of(render(comparison))
    assert not re.search(r"\b(nan|inf|None)\b", text)
    assert "Assumptions" in text
    json.dumps(indicators_json(comparison.site, comparison.traces["mpc"]), allow_nan=False)


def test_a_year_of_twenty_zones_stays_small(make_comparison):
    assert len(render(make_comparison(days=366, zones=20))) < 8_000_000


def test_indicators_by_hand():
    columns = {
        "flow.electricity.pv": [0, 10, 6, 0],
        "flow.electricity.battery": [0, -2, 0, 2],
        "flow.electricity.load": [-8, -4, -6, -6],
        "flow.electricity.purchase": [8, 0, 0, 4],
        "flow.electricity.sale": [0, -4, 0, 0],
    }
    assert indicators_json(CAMPUS, trace_of(columns, 1800.0)) == {
        "electricity": {
            "bought_kwh": 6,
            "sold_kwh": 2,
            "made_kwh": 8,
            "self_consumption": 0.75,
            "self_sufficiency": 0.5,
            "peak_import_kw": 8,
            "peak_import_at": "1970-01-01T01:00:00+01:00",
        }
    }


def test_a_share_leaves_out_steps_with_an_unknown_term():
    columns = {"flow.electricity.pv": [2, NAN], "carrier.electricity.purchase_kw": [2, 50]}
    found = indicators(CAMPUS, trace_of(columns))["electricity"]
    assert (found.self_sufficiency, found.bought_kwh, found.peak_import_kw) == (0.5, 52, 50)


def test_nothing_made_has_no_self_consumption():
    columns = {"flow.electricity.pv": [0], "carrier.electricity.purchase_kw": [2]}
    found = indicators(CAMPUS, trace_of(columns))["electricity"]
    assert (found.self_consumption, found.self_sufficiency) == (None, 0)


def test_sankey_by_hand():
    columns = {
        "flow.electricity.purchase": [5, 1],
        "flow.electricity.battery": [-2, 1],
        "flow.electricity.heat_pump": [-3, -2],
        "flow.gas.purchase": [10, 0],
        "flow.gas.boiler": [-10, 0],
        "flow.heat.boiler": [9, 0],
        "flow.heat.heat_pump": [9, 8],
        "flow.heat.offices": [-10, -8],
        "flow.heat.hall": [-8, 0],
    }
    found = links(CAMPUS, trace_of(columns))
    assert {(link.source.name, link.target.name): link.kwh for link in found} == {
        ("Electricity bought", "Electricity"): 6,
        ("Battery out", "Electricity"): 1,
        ("Electricity", "Battery in"): 2,
        ("Electricity", "Heat pump"): 5,
        ("Ambient heat", "Heat pump"): 12,
        ("Heat pump", "Heat"): 17,
        ("Gas bought", "Gas"): 10,
        ("Gas", "Boiler"): 10,
        ("Boiler", "Losses"): 1,
        ("Boiler", "Heat"): 9,
        ("Heat", "Space heating"): 26,
    }


def test_a_trickle_is_in_the_table_but_not_in_the_diagram():
    columns = {
        "flow.heat.heat_pump": [500],
        "flow.heat.boiler": [0.01],
        "flow.heat.hall": [-500.01],
    }
    drawing, _, rest = diagram(CAMPUS, trace_of(columns)).html.partition("</script>")
    assert ("Boiler" in drawing, "Heat pump" in drawing, "Boiler" in rest) == (False, True, True)


@settings(max_examples=40)
@given(
    st.dictionaries(
        st.tuples(
            st.sampled_from(list(CAMPUS.carriers)),
            st.sampled_from([*CAMPUS.equipment, *CAMPUS.zones, "purchase", "sale", "removed"]),
        ).map(lambda pair: "flow." + ".".join(pair)),
        st.lists(st.integers(-50, 50) | st.just(NAN), min_size=3, max_size=3),
        min_size=1,
    )
)
def test_sankey_balances_whatever_the_flows(columns):
    found = links(CAMPUS, trace_of(columns))
    for node in {end for link in found for end in (link.source, link.target)}:
        into = sum(link.kwh for link in found if link.target == node)
        out = sum(link.kwh for link in found if link.source == node)
        assert (0 in (into, out)) if node.kind == "end" else into == out
    if found:
        (drawn,) = json.loads(
            re.search(r'figure">(.*?)</script>', diagram(CAMPUS, trace_of(columns)).html)[1]
        )["data"]
        assert len(set(drawn["link"]["label"])) == len(found)


@pytest.mark.parametrize(
    ("start", "step_s", "hours"),
    [
        ("2024-03-31T00:00", 3600, [0, 1, 3, 4]),
        ("2024-10-27T01:00", 3600, [1, 2, 2.5, 3, 4]),
        ("2024-10-27T01:30", 1800, [1.5, 2, 2.25, 2.5, 2.75, 3]),
    ],
)
def test_the_axis_is_local_and_never_runs_back(start, step_s, hours):
    zone = ZoneInfo("Europe/Vienna")
    first = datetime.fromisoformat(start).replace(tzinfo=zone).timestamp()
    wall_s = wall_clock_s(first + step_s * np.arange(len(hours)), zone)
    assert (wall_s % 86400 / 3600).tolist() == hours


def test_starts_are_counted_for_each_controller_across_gaps():
    traces = {
        "mpc": trace_of({"equipment.heat_pump.starts": [1, 0, NAN, 1]}),
        "rules": trace_of({"equipment.heat_pump.starts": [1, 1, 0, 1]}),
    }
    assert starts(traces["mpc"]) == {"heat_pump": 2}
    assert text_of(starts_table(traces).html).strip().endswith("Heat pump 2 3")
    assert starts_table({"mpc": trace_of({"cost_eur": [1]})}) is None
