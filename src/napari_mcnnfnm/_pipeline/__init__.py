"""From options to a plan, and one block from values to values."""
