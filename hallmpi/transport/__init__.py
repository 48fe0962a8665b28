"""Conductivities from a band and a local self-energy, whoever made it. docs/transport.md has the formulas."""
