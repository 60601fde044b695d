"""The stages, each in one module or folder. `order.py` lists them."""
