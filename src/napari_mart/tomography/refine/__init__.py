"""From the maximum-entropy image to one that is smooth, or has clean edges."""
