"""Steps of `read_series`: `forms` turns a table into `records`, and `arranging` makes arrays of them."""
