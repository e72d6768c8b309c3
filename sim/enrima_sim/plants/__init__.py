"""Simulated buildings and their equipment."""
