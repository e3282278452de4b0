"""The band and the scores to events, on the host."""

from jaxtsad.events.operator_rules.tracker import tracker_for
from jaxtsad.events.outputs import change_lines, check_events_path, worst_events, write_events
from jaxtsad.events.rules import EventRules, event_rules
from jaxtsad.events.table import events_table
from jaxtsad.events.tracker import Tracker
