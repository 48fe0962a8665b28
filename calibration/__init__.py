"""The measurements behind hallmpi/methods/dmft/error_model.py. `make calibrate` runs them."""
