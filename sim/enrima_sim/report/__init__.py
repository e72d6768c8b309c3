"""Self-contained HTML pages, and CSV for spreadsheets."""
