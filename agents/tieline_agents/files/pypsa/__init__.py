"""PyPSA networks, as a folder, an `.nc` file or an object."""
