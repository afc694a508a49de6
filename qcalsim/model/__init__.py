"""What is simulated: links, drift, Werner algebra, and the scenario and plan types."""
