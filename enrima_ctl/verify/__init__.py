"""Measurement and verification: what the controller saved, from meters alone."""
