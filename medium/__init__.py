"""The physical world: the slot clock, fading, collisions, harvest, batteries and plant dynamics."""
