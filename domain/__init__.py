"""The product's rules as pure code, with no I/O, clock or randomness."""
