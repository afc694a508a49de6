"""The code that draws each protocol's deliveries. It never consults a formula."""
