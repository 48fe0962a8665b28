"""What any Monte Carlo over Ising fields in imaginary time needs. It knows no impurity, lattice or self-consistency."""
