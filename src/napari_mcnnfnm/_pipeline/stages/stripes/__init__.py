"""The stage that removes offsets which whole rows or columns share."""
