"""Showing results: the table, CSV and figures."""
