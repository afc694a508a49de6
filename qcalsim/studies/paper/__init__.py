"""The grid study of Kumar et al. (arXiv:2606.18167), and what a simulation adds to it."""
