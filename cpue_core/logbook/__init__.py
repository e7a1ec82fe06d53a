"""From files to records: reading, recognising columns, dates, positions, derived columns and filters."""
