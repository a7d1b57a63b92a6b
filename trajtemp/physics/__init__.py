"""Arrays in, arrays out: biases, degrees of freedom, sums and their statistics."""
