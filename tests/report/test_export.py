"""CSV for spreadsheets."""

import csv
import io
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from enrima_ctl.core.trace import Trace
from enrima_ctl.report.export import to_csv

EDGES = np.array([0.0, 3600.0])


def test_every_value_comes_back_across_a_repeated_hour(make_comparison):
    comparison = make_comparison(days=1, start="2024-10-27")
    text = to_csv(comparison.traces, comparison.site.location.zone)
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [row["start"][11:] for row in rows[2:4]] == ["02:00:00+02:00", "02:00:00+01:00"]
    for controller, trace in comparison.traces.items():
        own = [row for row in rows if row["controller"] == controller]
        assert [datetime.fromisoformat(row["end"]).timestamp() for row in own] == [*trace.edges[1:]]
        for name, values in trace.columns.items():
            assert [float(row[name]) for row in own] == pytest.approx(values, rel=1e-6)


def test_what_is_unknown_is_empty_and_a_negative_number_stays_a_number():
    first = {"a": np.array([-1.5]), "b": np.array([np.nan]), "c": np.array([np.inf])}
    traces = {"finance": Trace(EDGES, first), "other": Trace(EDGES, {"d": np.array([-0.0])})}
    times = "1970-01-01T00:00:00+00:00,1970-01-01T01:00:00+00:00"
    assert to_csv(traces, UTC).splitlines() == [
        "controller,start,end,a,b,c,d",
        f"finance,{times},-1.5,,,",
        f"other,{times},,,,0",
    ]


@given(st.text('=+-@\t\r\n ;,"a', min_size=1, max_size=6))
def test_no_name_becomes_a_formula_or_breaks_the_table(name):
    text = to_csv({name: Trace(EDGES, {name: np.ones(1)})}, UTC)
    header, row = csv.reader(io.StringIO(text, newline=""))
    assert header[3].replace("'", "") == row[0].replace("'", "") == name
    for delimiter in ",;\t":
        for cells in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter):
            assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)
