"""Users' policies, controllers and plants: how they are named, loaded, pickled and timed."""
