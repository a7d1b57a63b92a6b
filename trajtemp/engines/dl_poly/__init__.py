"""The files of dl_poly."""
