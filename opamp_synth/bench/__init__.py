"""Users' tables, measurements and netlists, and what they say about a circuit."""
