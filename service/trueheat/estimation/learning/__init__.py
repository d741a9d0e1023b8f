"""What heats teach: parameters, closing terms and noise, on line and from history."""
