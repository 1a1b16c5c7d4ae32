"""Where the patches are, and how individuals move between them."""
