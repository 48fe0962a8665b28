"""Results and checkpoints on disk. This is the only package that imports h5py."""
