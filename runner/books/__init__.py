"""Books: tables with an option to a row, read and priced a column at a time."""
