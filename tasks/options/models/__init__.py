"""Models of the prices, one to a module. `model.py` says what each must do, and what it may offer besides."""
