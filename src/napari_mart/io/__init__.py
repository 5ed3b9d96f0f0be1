"""Read scans, images and tables as people have them, and write results safely."""
