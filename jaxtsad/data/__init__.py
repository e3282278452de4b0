"""Files and frames to scaled rows; named data sets; a generator."""
