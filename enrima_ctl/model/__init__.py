"""The nonlinear program: a file per component, joined by carrier balances."""
