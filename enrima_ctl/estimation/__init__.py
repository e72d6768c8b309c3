"""What the controller works out from its readings: states, profiles and fitted models."""
