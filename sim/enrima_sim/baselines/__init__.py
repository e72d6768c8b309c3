"""What the controller is compared with."""
