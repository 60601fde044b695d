"""Objects that the raw data show keep their size."""
