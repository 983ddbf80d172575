"""How long things are kept, and how much one request may ask."""

from sooner.schedule.clock import DAY_SECONDS

HISTORY_DAYS = 92
"""How long past appointments and request ids are kept."""
HISTORY_SECONDS = HISTORY_DAYS * DAY_SECONDS
FEED_SECONDS = 31 * DAY_SECONDS
"""How long the office keeps the feed and the way each deal ended."""
FUTURE_DAYS = 5 * 366
"""How far ahead an appointment may be."""
FUTURE_SECONDS = FUTURE_DAYS * DAY_SECONDS
LONGEST_SECONDS = 14 * DAY_SECONDS
"""Of one timed appointment."""
MOST_STEPS = 100
"""In one booking."""
MOST_NEEDS = 8
"""Resources that one appointment takes at once."""
SERIES_DAYS = 731
"""From the first visit of a series to its last."""
MOST_CHARACTERS = 200
"""In an identifier."""
MOST_ASKED = 3
"""How many patients are offered one slot at a time."""
