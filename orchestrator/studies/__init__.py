"""Studies of many runs: `sweep` compares a grid of them, and `size` searches for a key's limit."""
