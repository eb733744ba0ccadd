"""Running the notebooks, and making and publishing their pages."""
