"""The stage for time-lapses, whose frames share a still scene and shapes that recur."""
