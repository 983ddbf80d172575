"""The row of a book, which every format is turned into and made from: its columns, statuses and resources."""
