"""Parameters: from what people type to the values in force."""
