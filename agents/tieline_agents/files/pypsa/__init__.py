"""Read PyPSA networks from a folder, an `.nc` file or an object."""
