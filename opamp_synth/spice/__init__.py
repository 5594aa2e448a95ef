"""Decks, op-amp models, and running ngspice."""
