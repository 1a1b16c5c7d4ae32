"""Patches that catastrophes empty and dispersers refill (Adler & Nuernberger 1994). Start at `model`."""
