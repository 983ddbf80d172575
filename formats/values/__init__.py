"""What the text of one cell or setting means: a number, a date, weekly hours, a time zone."""
