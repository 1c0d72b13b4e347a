"""Operating problems: one file per structure, behind the interface in `base`."""
