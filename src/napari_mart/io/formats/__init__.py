"""One module a file format. Each has a `read` that returns `Contents`, and reads no pixels yet."""
