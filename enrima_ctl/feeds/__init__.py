"""Payloads and files in, time series out."""
