"""People's files as text, tables and documents, whatever they describe."""
