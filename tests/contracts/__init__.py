"""What every kind of model, every format and every storage must do, as tests to inherit."""
