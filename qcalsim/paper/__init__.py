"""The study of Kumar et al. (arXiv:2606.18167), with its tables and figures."""
