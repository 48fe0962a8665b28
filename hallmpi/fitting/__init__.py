"""Fitting the hopping to a measured R_H(T)."""
