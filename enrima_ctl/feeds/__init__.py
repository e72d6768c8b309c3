"""Live payloads in, readings and forecasts out."""
