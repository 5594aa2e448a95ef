"""The loop closed around a plant: margins, step response, specs and simulation."""
