"""From journal entries to results: synchronous, and with no clock of its own."""
