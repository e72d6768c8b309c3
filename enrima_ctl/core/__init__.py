"""What every other package builds on: time series, signals, units, billing and errors."""
