"""The SimPy processes of one replication, and the record of what they did."""
