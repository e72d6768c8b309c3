"""Self-contained HTML pages of a trace or a fit, and CSV for spreadsheets."""
