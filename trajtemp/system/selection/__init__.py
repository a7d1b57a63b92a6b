"""Which atoms the words of a selection mean."""
