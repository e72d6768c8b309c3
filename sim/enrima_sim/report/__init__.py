"""The pages that compare simulated runs."""

from enrima_sim.report.document import render, render_history

__all__ = ["render", "render_history"]
