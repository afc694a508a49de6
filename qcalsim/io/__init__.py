"""Reading users' files, and writing folders safely."""
