"""Where to put new habitat: `sites` makes the candidates, and `plan` chooses and orders them."""
