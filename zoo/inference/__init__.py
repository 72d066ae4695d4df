"""Running a trained entry: sliding windows, streaming and export."""
