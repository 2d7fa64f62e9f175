"""Images, PSFs and tables in and out. Every write is atomic."""
