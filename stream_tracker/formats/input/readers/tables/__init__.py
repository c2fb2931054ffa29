"""Images from named cells: the rows of a table, or JSON records with the same names."""
