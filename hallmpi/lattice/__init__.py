"""The band, sums over its zone, and the Hall formula. Nothing here knows the interaction."""
