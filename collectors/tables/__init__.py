"""Tables, in text or workbooks: their headers, columns and cells."""
