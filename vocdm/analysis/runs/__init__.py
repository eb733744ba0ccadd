"""Workers, random streams, checkpoints and files. Nothing here knows of signals."""
