"""Finding the cores in a flat. Offers `find_cores.find_cores`."""
