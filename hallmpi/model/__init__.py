"""What all layers speak of: a point, its settings, its result, and the row that pairs them."""
