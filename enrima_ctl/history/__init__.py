"""What the daemon stores: SQLite, and its copy in InfluxDB."""
