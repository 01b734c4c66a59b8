"""From bytes to cells: archives, encodings, delimiters, numbers and dates."""
