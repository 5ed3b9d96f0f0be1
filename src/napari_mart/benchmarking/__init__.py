"""Compare reconstruction methods on simulated scans."""
