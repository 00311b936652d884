"""Arrays in, optimum out. ``problem`` defines what is fitted, and ``estimate`` fits it."""
