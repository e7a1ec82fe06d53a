"""From bytes to one table with roles: file formats, stacking, joins, long form and recognition."""
