"""Looking at results: tracking and tables."""
