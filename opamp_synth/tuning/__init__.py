"""From a plant and specs to a compensator."""
