"""Tables and pictures of finished results."""
