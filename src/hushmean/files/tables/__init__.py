"""From bytes to cells, to a header, to the roles of columns, to numbers."""
