"""Fitting a model to measurements of R_H, the resistivity and the thermopower against T."""
