"""iCalendar files, holidays and closed days."""
