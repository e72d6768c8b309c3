"""Model-predictive control of buildings. The public surface is named in docs/interface.md."""
