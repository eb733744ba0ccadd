"""The link: its parts joined into transmit, propagate and receive, its trials, and its description for files."""
