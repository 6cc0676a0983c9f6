"""Every reader and writer. It may import `data`, and no model or solver."""
