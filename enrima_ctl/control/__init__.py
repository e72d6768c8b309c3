"""One controller step, with no I/O and no clock: estimate, forecast, plan, guard."""
