"""Plots of a result, and the HTML report made of them."""

from jaxtsad.report.figures import plot_components, plot_result
from jaxtsad.report.fleet import write_fleet_report
from jaxtsad.report.page import write_report
