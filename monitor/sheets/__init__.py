"""Data sheets, and the reading and checking of the TOML files that hold them."""
