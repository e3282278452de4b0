"""The band: each cell's expected value and its bounds, from the time, the row's other cells and earlier rows.

`stage.py` joins the parts, and `fitting.py` learns them. `docs/events.md` describes the whole.
"""
