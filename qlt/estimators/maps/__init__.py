"""The second stage: a map at every time, CPTP or unprojected, and its noise."""
