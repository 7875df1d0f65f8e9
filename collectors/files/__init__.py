"""People's files as text, documents and numbers, whatever they describe."""
