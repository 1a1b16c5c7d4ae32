"""Saved objects. Start at `archive`; `json_tree` encodes the values and `container` is the zip."""
