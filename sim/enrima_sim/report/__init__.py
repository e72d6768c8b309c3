"""Self-contained HTML pages, and CSV for spreadsheets."""

from enrima_sim.report.document import render, render_history
from enrima_sim.report.export import history_json, to_csv
from enrima_sim.report.indicators import indicators_json

__all__ = ["history_json", "indicators_json", "render", "render_history", "to_csv"]
