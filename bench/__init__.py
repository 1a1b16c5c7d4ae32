"""Speed as ratios against what a user would otherwise write. Run ``python -m bench``."""
