"""Reading tables and labels from any container."""
