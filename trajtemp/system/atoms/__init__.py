"""What the atoms are: their masses, elements, shapes, bonds and molecules."""
