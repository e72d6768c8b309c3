"""Simulated buildings, baselines and reports. The controller never imports this."""
