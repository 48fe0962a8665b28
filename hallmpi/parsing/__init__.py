"""The tables, keys and quantities of an input, as people type them. It knows no method."""
