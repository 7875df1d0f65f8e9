"""Tables in text files or workbooks: finding their headers, columns and units."""
