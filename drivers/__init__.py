"""Links move bytes; protocols turn bytes into readings."""
