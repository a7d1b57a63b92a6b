"""Everything that goes through MDAnalysis, apart from decoding frames."""
