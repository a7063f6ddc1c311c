"""The HDF5 recording, and the formats of other programs."""
