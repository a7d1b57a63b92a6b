"""Which distances and bodies a run held rigid."""
