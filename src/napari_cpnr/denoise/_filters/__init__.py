"""Any filter by its name, with parameters that follow the noise. Start with `catalogue`."""
