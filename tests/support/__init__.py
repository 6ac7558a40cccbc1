"""What tests share. Everything here is the real part, on loopback."""
