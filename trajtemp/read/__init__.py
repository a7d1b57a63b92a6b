"""Files in, frames and topologies out. Only this package imports MDAnalysis."""
