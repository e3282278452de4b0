"""What users hold and call: detectors, results and streams, and saving them."""
