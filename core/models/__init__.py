"""Fading, decoding and harvest. Each model both draws samples and tells the plan its law."""
