"""Whether a file or a feed is good enough for alarms, in plain words."""
