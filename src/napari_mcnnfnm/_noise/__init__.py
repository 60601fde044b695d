"""The noise model: what it holds, how it is measured, and how noise is made uniform."""
