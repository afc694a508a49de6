"""Topology files: a reader for each format fills a ``Listing``, and ``rules`` settles it."""
