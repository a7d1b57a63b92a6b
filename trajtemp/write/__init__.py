"""Tables, plots and dumps out."""
