"""What is known of each engine: a package for each, and the registry that lists them."""
