"""The steps of a block's way, one to a module. `way.py` lists them."""
