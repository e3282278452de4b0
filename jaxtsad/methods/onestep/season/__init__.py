"""The period of the training rows, each channel's profile over it, and the phase of later rows."""
