"""From frames to sums: batches, workers, and what is measured in each batch."""
