"""One description of a circuit, from which formulas, netlists and drawings derive."""
