"""From an analog compensator to a verified op-amp circuit with standard parts."""
