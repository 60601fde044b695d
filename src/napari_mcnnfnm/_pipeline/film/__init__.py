"""What the frames of a film share: a still scene, and shapes that recur."""
