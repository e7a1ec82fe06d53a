"""From the tables in the files to one table with a row for each set."""
