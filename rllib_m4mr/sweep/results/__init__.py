"""What a sweep shows: its progress, tables, comparison and report."""
