"""Working with records: roles under their own names, derived columns, filters, quality and summaries."""
