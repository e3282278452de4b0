"""The band: each cell's expected value and its bounds, from the time, the row's other cells and earlier rows.

Start with `model.py`, which joins the parts. `fitting.py` learns them, and `stage.py` runs them on a device,
for the host (`running.py`) or for a caller's `jit` (`scorer.py`). `docs/events.md` describes the whole.
"""
