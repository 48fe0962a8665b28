"""Tables, CSV, figures, and the comparison with measurements."""
