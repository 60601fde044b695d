"""The stage that chooses the axes whose planes help each other."""
