"""The portal: each patient's own page, and the messages that lead to it."""
