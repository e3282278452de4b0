"""Each cell's forecast from the rows before it: linear filters, and an optional denoising network."""
