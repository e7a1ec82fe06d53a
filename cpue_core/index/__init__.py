"""From records to a standardized index, with its deviance tables, effects and influence."""
